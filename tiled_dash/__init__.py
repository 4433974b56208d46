"""The vocabulary of tiled video: the sphere, manifests, tiles and their URLs."""
