"""SEAWARE's side files for a video, and a preview of its objects."""
