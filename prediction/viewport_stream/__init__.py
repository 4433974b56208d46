"""What the edge decides for one viewport stream: which frame, facing where, at which bitrate."""
