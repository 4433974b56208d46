"""The socket on which a process takes questions about its sites."""

import logging
import os
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from edge_app.observer.pool.query_client import IS_OPEN, socket_of
from edge_app.observer.pool.site_pool import SitePool
from edge_app.observer.pool.tenancy import T
from host_system.questions import answer, receive

log = logging.getLogger(__name__)

Questions = Mapping[str, Callable[..., Any]]
"""Each is given a tenant, on the main thread. An answer that is a function is finished on the asker's."""


def start_answering(name: str, pool: SitePool[T], questions: Questions) -> None:
    """Answers these questions on the process's socket, each on a thread of its own."""
    known = {IS_OPEN: lambda _: True, **questions}

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            question, asked = receive(self.request)
            answer(self.request, _answers(pool, asked["sites"], partial(known[question], **asked["arguments"])))

    with suppress(FileNotFoundError):
        os.unlink(socket_of(name))
    server = socketserver.ThreadingUnixStreamServer(socket_of(name), Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(60,), name="query-socket", daemon=True).start()


def _answers(pool: SitePool[T], sites: list[str], question: Callable[[T], Any]) -> dict[str, Any]:
    """The answers by site, without those that are not open or cannot answer."""
    answers, asked = dict[str, Any](), Future[None]()

    def ask_each() -> None:
        pool.follow_reloads()
        for site in sites:
            if (tenancy := pool.tenancies.get(site)) and tenancy.tenant:
                with _leaving_out(site):
                    answers[site] = question(tenancy.tenant)
        asked.set_result(None)

    pool.main.call_soon(ask_each)
    asked.result()
    finished = {}
    for site, given in answers.items():
        with _leaving_out(site):
            finished[site] = given() if callable(given) else given
    return finished


@contextmanager
def _leaving_out(site: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        log.exception("a question about %s has no answer", site or "the site")
