"""Preparing a video for the viewport stream."""
