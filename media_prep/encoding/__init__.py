"""What is to be encoded, the encoding itself, and resuming it."""
