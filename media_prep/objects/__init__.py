"""Finding and following objects in a 360° video."""
