"""What `viewahead doctor` looks at. Each check gives what it found, or raises with what is wrong."""
