"""One tenant's life: it is opened, given turns, and replaced if it fails, without harm to the others."""

import logging
import time
from collections.abc import Callable
from contextvars import Context, ContextVar
from functools import partial
from typing import Generic, Protocol, TypeVar

from edge_app.node import Node
from edge_app.observer.background import Call, MainThread

log = logging.getLogger(__name__)

_SITE = ContextVar("site", default="")


class Tenant(Protocol):
    def step(self) -> float:
        """Does a bounded share of what is due. Gives the seconds until more is, unless its log grows first."""

    def has_news(self) -> bool:
        """Whether its log has grown. This is asked of every site many times a second."""

    def reconfigure(self, node: Node) -> None: ...

    def close(self) -> None: ...


T = TypeVar("T", bound=Tenant)


class Tenancy(MainThread, Generic[T]):
    """To its tenant it is the main thread, so that every call is known to be this site's."""

    def __init__(self, site: Node, process: MainThread, open_tenant: Callable[[Node, MainThread], T]) -> None:
        self._process, self._context = process, Context()
        self._context.run(_SITE.set, site.site)
        self.tenant: T | None = None
        """None once it has failed or been closed. Calls that come later are dropped."""
        self.due = 0.0
        """When it is to have its next turn, by the monotonic clock."""
        self._guarded(lambda: setattr(self, "tenant", open_tenant(site, self)))

    def call_soon(self, call: Call) -> None:
        self._process.call_soon(partial(self.run, lambda _: call()))

    def run(self, work: Callable[[T], object]) -> None:
        """On the main thread. The tenant then gets a turn, since the work may have left it more to do."""
        self.due = 0.0
        if self.tenant:
            self._guarded(partial(work, self.tenant))

    def take_turn(self) -> None:
        self.run(self._step)

    def _step(self, tenant: T) -> None:
        self.due = tenant.step() + time.monotonic()

    def close(self) -> None:
        tenant, self.tenant = self.tenant, None
        if tenant:
            self._guarded(tenant.close)

    def _guarded(self, call: Call) -> None:
        try:
            self._context.run(call)
        except Exception:
            self._context.run(log.exception, "its requests are no longer followed")
            self.close()


def name_sites_in_the_log() -> None:
    def name_site(record: logging.LogRecord) -> bool:
        if site := _SITE.get():
            record.msg = f"site {site}: {record.msg}"
        return True

    for handler in logging.getLogger().handlers:
        handler.addFilter(name_site)
