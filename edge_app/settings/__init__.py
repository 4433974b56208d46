"""What an operator can set, and reading it from flags, the environment and a file."""
