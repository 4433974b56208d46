"""Gunicorn's settings, but for the addresses."""

preload_app = True  # loaded before the ports are bound, so an open port means a ready app
workers = 1
threads = 256  # four sites' shares: see relay.py
keepalive = 30  # longer than NGINX keeps an idle connection to the app
graceful_timeout = 1
loglevel = "warning"
worker_tmp_dir = "run"
control_socket_disable = True  # it would be made outside the state folder
limit_request_field_size = 16384
