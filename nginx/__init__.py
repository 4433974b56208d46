"""NGINX configuration templates."""
