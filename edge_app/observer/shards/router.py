"""Dealing the lines of a site's request log out to its shards' own logs. Each line is counted by one shard."""

import os
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from cachetools import FIFOCache

from edge_app.nginx.request_log import BUNDLE_PATH, COPY_MARK, NOTE_FIELD, SPARE, TARGET_FIELD, LineKind, unescaped
from edge_app.node import Node
from edge_app.observer.log_tail import LogTail
from edge_app.observer.shards.claims import ClaimTable, Scope
from edge_app.observer.shards.files import claims_file
from edge_app.observer.shards.routes import Routes
from edge_app.observer.shards.sessions import ReportingSessions

_NOT_OF_SEGMENTS = {LineKind.MANIFEST, LineKind.DIRECT, LineKind.REPLIED, LineKind.REPORTED}
_UNCLAIMED_SHARD = 0  # one for all, so that a hint and the request that it foretells meet, in whatever folders
_WARMING_SHARD, _OF_A_WARM = 0, f"\t{SPARE}\t"
_EARLY_SECONDS, _MOST_EARLY = 3.0, 8192
_BUSY_POLL_SECONDS, _RESTING_SECONDS = 0.003, 5.0
_MOST_NEW_MANIFESTS = 4096
_LOAD_HALF_LIFE_SECONDS = 5.0
_NEW_VIDEO_LOAD = 300  # lines: about what one viewer of 24 tiles comes to, with their prefetches


class _Unclaimed(NamedTuple):
    when: float
    path: str
    line: str


class Router:
    def __init__(self, node: Node) -> None:
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
        self._logs = [os.open(each.observer_log, flags, 0o600) for each in node.shards()]
        self._table, self._routes = ClaimTable(claims_file(node)), Routes()
        self._sessions = ReportingSessions(len(self._logs))
        self._dealt: list[list[str]] = [[] for _ in self._logs]
        self._loads, self._loads_at = [0.0] * len(self._logs), time.monotonic()
        self._new_manifests = FIFOCache[str, int](_MOST_NEW_MANIFESTS)
        """The shard that each manifest went to, by its path, until one claims it."""
        # A player's first requests can be served before its manifest has been read and claimed.
        self._early: deque[_Unclaimed] = deque(maxlen=_MOST_EARLY)
        # Nothing is passed over here: a shard that is behind does that, and counts it.
        self._tail = LogTail(node.request_log, on_skipped=self._route)
        self._last_line = 0.0

    def step(self) -> float:
        self._route(lines := self._tail.read())
        now = time.monotonic()
        if lines:
            self._last_line = now
        if self._tail.behind:
            return 0.0
        return _BUSY_POLL_SECONDS if now - self._last_line < _EARLY_SECONDS else _RESTING_SECONDS

    def has_news(self) -> bool:
        return self._tail.has_news()

    def reconfigure(self, node: Node) -> None:
        """No setting that a reload can change bears on it."""

    def close(self) -> None:
        for log in self._logs:
            os.close(log)

    def _route(self, lines: str) -> None:
        # After the lines were read: a shard makes its claim before it causes any request that needs it.
        now = time.monotonic()
        self._take_claims(now)
        self._sessions.tidy(now)
        dealt, of_object, sessions = self._dealt, self._routes.of_object, self._sessions
        for line in lines.split("\n")[:-1]:
            fields = line.split("\t", TARGET_FIELD + 1)
            if len(fields) <= TARGET_FIELD + 1:
                continue  # cut short
            kind, path = fields[0], fields[TARGET_FIELD].partition("?")[0]
            if "%" in path or "\\" in path:
                path = unquote(unescaped(path))
            if kind == LineKind.WARMED and _OF_A_WARM in line:
                dealt[_WARMING_SHARD].append(line)
            elif kind in _NOT_OF_SEGMENTS or fields[NOTE_FIELD] == "manifest":
                self._route_other(kind, path, line, now)
            elif (shard := of_object(path)) is None:
                self._keep_unclaimed(path, line, now)
            else:
                dealt[shard].append(line)
                if sessions.shards:
                    sessions.note(line, shard)
        self._write(now)

    def _route_other(self, kind: str, path: str, line: str, now: float) -> None:
        if kind == LineKind.REPORTED:
            first, *others = self._sessions.shards_for(line) or [_UNCLAIMED_SHARD]
            self._dealt[first].append(line)
            for shard in others:
                self._dealt[shard].append(COPY_MARK + line)
        elif kind != LineKind.REPLIED:
            self._dealt[self._shard_of_manifest(path)].append(line)
        elif (owner := self._routes.of_object(path := path.removeprefix(BUNDLE_PATH))) is None:
            self._keep_unclaimed(path, line, now)
        else:
            self._dealt[owner].append(line)

    def _keep_unclaimed(self, path: str, line: str, now: float) -> None:
        self._dealt[_UNCLAIMED_SHARD].append(line)
        self._early.append(_Unclaimed(now, path, line))

    def _shard_of_manifest(self, path: str) -> int:
        """The shard that reads it. A new one goes to the least busy, which hands it on if another has its segments."""
        if (shard := self._routes.of_manifest(path)) is not None:
            return shard
        if path not in self._new_manifests:
            self._new_manifests[path] = shard = self._loads.index(min(self._loads))
            self._loads[shard] += _NEW_VIDEO_LOAD
        return self._new_manifests[path]

    def _take_claims(self, now: float) -> None:
        prefixes = []
        for change in self._table.changes():
            self._routes.apply(change)
            if change.claim.scope is Scope.MANIFEST:
                self._new_manifests.pop(change.claim.name, None)
            if change.held and change.claim.scope not in (Scope.HINTED, Scope.STORED):
                prefixes.append(change.claim.name)
        while self._early and now - self._early[0].when > _EARLY_SECONDS:
            self._early.popleft()
        if prefixes and self._early:
            self._copy_early(tuple(prefixes))

    def _copy_early(self, prefixes: tuple[str, ...]) -> None:
        """They have been counted. The shard that got them keeps them too, in case the video turns out to be its own."""
        early = list(self._early)
        self._early.clear()
        for each in early:
            if not each.path.startswith(prefixes) or (shard := self._routes.of_object(each.path)) is None:
                self._early.append(each)
            elif shard != _UNCLAIMED_SHARD:
                self._dealt[shard].append(COPY_MARK + each.line)

    def _write(self, now: float) -> None:
        kept, self._loads_at = 0.5 ** ((now - self._loads_at) / _LOAD_HALF_LIFE_SECONDS), now
        for shard, lines in enumerate(self._dealt):
            self._loads[shard] = kept * self._loads[shard] + len(lines)
            if lines:
                with suppress(OSError):  # a full disk, on which NGINX loses its lines too
                    os.write(self._logs[shard], ("\n".join(lines) + "\n").encode("latin-1"))
                lines.clear()
