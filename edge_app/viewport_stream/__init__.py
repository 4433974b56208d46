"""Viewport streams: a gateway, and a process for each viewer."""
