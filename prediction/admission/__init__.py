"""The gate that every prefetch passes, whatever proposed it."""
