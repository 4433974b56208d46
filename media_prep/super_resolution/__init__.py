"""Small copies of the tiles, and micro-models that rebuild them. Training needs the extra `training`."""
