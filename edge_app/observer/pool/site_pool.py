"""Keeping a tenant for each of the node's sites, and giving turns to those that have something to do."""

import gc
import time
from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import Generic

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.pool.tenancy import T, Tenancy
from edge_app.settings.reloaded import ReloadedSettings

_LOOK_SECONDS = 0.02  # the longest that a quiet site's first request goes unseen
_REOPEN_SECONDS = 5.0  # so that a site that keeps failing takes little from the others


class SitePool(Generic[T]):
    def __init__(self, node: Node, main: MainThread, open_tenant: Callable[[Node, MainThread], T]) -> None:
        self.main, self._shard, self._open_tenant = main, node.shard, open_tenant
        self._reloaded = ReloadedSettings(node)
        self._sites: dict[str, Node] = {}
        self.tenancies: dict[str, Tenancy[T]] = {}
        self._unopened: dict[str, float] = {}
        """When each site that has no tenant is to get one."""
        self._next_look = 0.0
        self._serve(self._reloaded.take() or node)

    @property
    def is_opening(self) -> bool:
        """Whether a site has yet to be opened for the first time."""
        return 0.0 in self._unopened.values()

    def step(self) -> float:
        """Gives each site that is due one turn. Gives the seconds until there may be more to do."""
        self.follow_reloads()  # so that no request that comes after a reload is followed by the old settings
        now = time.monotonic()
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            self._look_around(now)
        self._open_one(now)
        for tenancy in self.tenancies.values():
            if tenancy.due <= now:
                tenancy.take_turn()
        dues = [tenancy.due for tenancy in self.tenancies.values() if tenancy.tenant]
        return max(0.0, min([self._next_look, *self._unopened.values(), *dues]) - time.monotonic())

    def _look_around(self, now: float) -> None:
        failed = []
        for name, tenancy in self.tenancies.items():
            if tenancy.tenant is None:
                failed.append(name)
            elif tenancy.tenant.has_news():
                tenancy.due = now
        self._unopened |= dict.fromkeys(failed, now + _REOPEN_SECONDS)
        self._close(failed)

    def _open_one(self, now: float) -> None:
        """One to a step, since each reads its history first, and the others' viewers must not wait for many."""
        for name, due in self._unopened.items():
            if due <= now:
                del self._unopened[name]
                self.tenancies[name] = Tenancy(self._sites[name], self.main, self._open_tenant)
                return

    def follow_reloads(self) -> None:
        if node := self._reloaded.take():
            self._serve(node)

    def _serve(self, node: Node) -> None:
        self._sites = {site.site: replace(site, shard=self._shard) for site in node.sites()}
        self._close([name for name in self.tenancies if name not in self._sites])
        self._unopened = {name: 0.0 for name in self._sites if name not in self.tenancies}
        for name, tenancy in self.tenancies.items():
            tenancy.run(methodcaller("reconfigure", self._sites[name]))

    def _close(self, names: list[str]) -> None:
        for name in names:
            self.tenancies.pop(name).close()
        if names:
            gc.collect()  # a tenant's parts refer to each other, and the collector seldom runs by itself

    def close(self) -> None:
        for tenancy in self.tenancies.values():
            tenancy.close()
