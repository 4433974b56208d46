"""What a manifest says, as plain data. The names are those of DASH, but nothing here knows any format's syntax."""
