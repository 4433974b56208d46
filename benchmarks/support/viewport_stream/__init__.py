"""What only the benchmark of the viewport stream needs."""
