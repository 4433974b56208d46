"""Tiling a live source in real time."""
