"""The parts of `viewahead prepare` and `viewahead annotate`."""
