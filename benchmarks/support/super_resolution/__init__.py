"""What only the benchmark of super-resolution needs."""
