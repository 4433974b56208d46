"""Viewers, predictors and prefetch planning. Nothing here reads a clock or a socket."""
