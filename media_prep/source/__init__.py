"""Understanding a source video: its metadata, projection and colours."""
