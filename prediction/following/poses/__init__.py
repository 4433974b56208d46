"""Planning from the poses that a player reports."""
