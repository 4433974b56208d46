"""Files that players read by ranges which no manifest lists."""
