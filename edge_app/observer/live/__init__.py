"""Watched live streams: their clocks, when their segments really appear, and keeping their manifests current."""
