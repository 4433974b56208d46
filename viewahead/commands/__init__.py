"""One module for each command, with `add_arguments` and `run`. Only the one that is called is imported."""
