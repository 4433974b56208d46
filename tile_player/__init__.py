"""Players of tiled video, and a test origin to play against."""

from pathlib import Path

WEB_PLAYER = Path(__file__).with_name("web")
