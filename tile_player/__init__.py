"""Players of tiled video, and a test origin to play against."""
