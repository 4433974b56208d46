"""A prepared video's audio tracks."""
