"""Where viewers look: one viewer's gaze, and a video's earlier viewers."""
