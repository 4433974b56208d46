"""The Flask app: a private side that NGINX calls, and the admin side."""
