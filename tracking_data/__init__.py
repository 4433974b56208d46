"""Tracking data that users bring as tables: head traces and object tracks, however they were saved."""
