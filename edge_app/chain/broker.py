"""Celery and Redis, set up alike for the observer, which sends, and for the workers."""

from functools import cache
from urllib.parse import parse_qsl, urlencode

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from tiled_dash.urls import with_query

# In every name in Redis, so that releases which cannot read each other's messages never get them. The first release
# had none. Raise it in any release that changes a message.
PROTOCOL = 3
NAMESPACE = f"viewahead:v{PROTOCOL}"
QUEUE = f"{NAMESPACE}:chains"
PREDICT, PREFETCH, PULSE = (f"viewahead.v{PROTOCOL}.{task}" for task in ("predict", "prefetch", "pulse"))
EXPIRES_SECONDS = 1.0  # by then the viewer has asked for another segment, and a newer plan is due
_TIMEOUT_SECONDS = 2.0


def celery_app(redis_url: str) -> Celery:
    app = Celery("viewahead", broker=_checked(redis_url), set_as_current=True)
    app.conf.update(
        task_serializer="msgpack",
        accept_content=["msgpack"],
        task_default_queue=QUEUE,
        task_ignore_result=True,
        # A lost plan is made afresh. Retrying or redelivering it would only bring a stale one.
        task_publish_retry=False,
        broker_transport_options={
            "ack_emulation": False,
            "max_retries": 0,
            "priority_steps": [0],
            "socket_timeout": _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
        },
        # A worker that reconnects may never consume again, so it ends instead, and is started anew.
        broker_connection_retry=False,
        broker_connection_retry_on_startup=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
    )
    return app


@cache
def connect(redis_url: str) -> redis.Redis:
    """The process's one client, whose connections all its threads and sites share."""
    return redis.Redis.from_url(
        _checked(redis_url),
        socket_timeout=_TIMEOUT_SECONDS,
        socket_connect_timeout=_TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 1),
        protocol=2,
    )


def _checked(redis_url: str) -> str:
    """Over TLS, Celery's default is to check nothing, and that of redis-py before 6 not to check the name."""
    if not redis_url.startswith("rediss:"):
        return redis_url
    given = dict(parse_qsl(redis_url.partition("?")[2]))
    # Celery's manual spells it CERT_REQUIRED, which redis-py refuses.
    wanted = given.pop("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    usual = {"ssl_cert_reqs": wanted, "ssl_check_hostname": str(wanted != "none").lower()}
    return with_query(redis_url, urlencode(usual | given))
