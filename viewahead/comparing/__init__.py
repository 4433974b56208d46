"""Plain NGINX beside the edge, before an operator's own origin."""
