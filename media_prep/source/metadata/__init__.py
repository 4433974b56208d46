"""What a video says of itself. `media_prep.source.interpretation` decides what to do about it."""
