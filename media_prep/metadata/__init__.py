"""What a video says of itself. `media_prep.interpretation` decides what to do about it."""
