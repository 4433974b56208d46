"""From a video to tiles, a manifest and side files."""
