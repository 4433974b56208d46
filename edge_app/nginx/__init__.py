"""How the Python processes deal with NGINX: its configuration, request log, private listener and cache files."""
