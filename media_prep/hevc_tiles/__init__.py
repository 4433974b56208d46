"""Motion-constrained HEVC tiles, which a player joins into one picture for one decoder."""
