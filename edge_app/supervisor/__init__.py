"""Starting a node's processes, keeping them alive, and stopping them."""
