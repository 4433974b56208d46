"""Gunicorn's settings, but for the addresses."""

import gc
from typing import Any

preload_app = True  # loaded before the ports are bound, so an open port means a ready app
workers = 1
threads = 256  # four sites' shares: see relay.py
keepalive = 30  # longer than NGINX keeps an idle connection to the app
graceful_timeout = 1
loglevel = "warning"
worker_tmp_dir = "run"
control_socket_disable = True  # it would be made outside the state folder
limit_request_field_size = 16384

gc.disable()  # while modules load, which makes no garbage


def pre_fork(server: object, worker: object) -> None:
    """What is frozen stays shared with the worker, and is not gone through at the exit."""
    gc.freeze()
    gc.enable()


def post_worker_init(worker: Any) -> None:
    """A thread that was started while the app loaded would not survive the fork."""
    worker.wsgi.fleet.join()
