"""Reading a recording while an edge is writing it."""

from prediction.offline.recording import read_recording


def recorded_visits(file):
    # The file is made a moment before its first lines are written.
    return read_recording(file) if file.exists() and file.stat().st_size else []
