"""Filling the cache with a video before its viewers come, because the operator asks for it."""
