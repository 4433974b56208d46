"""Which shard has which URLs. The table is in the run folder, so it outlasts any one shard, and the router."""

import fcntl
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

_BUSY_SECONDS = 1.0  # a writer takes a millisecond, unless it has been frozen
_SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = OFF;
    CREATE TABLE IF NOT EXISTS claims (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, folder TEXT, name TEXT, scope INT, shard INT, held INT,
        UNIQUE (folder, name, scope, shard)
    );
"""


class Scope(IntEnum):
    """Where two shards claim the same name, the higher scope wins, and then the later claim."""

    HINTED = 0
    """The path of an object that belongs to no video, and is being prefetched."""
    MANIFEST = 1
    """A manifest's path."""
    ADVERT = 2
    """The start of the paths of a video's other Periods, which many videos may share."""
    CONTENT = 3
    """The start of the paths of the segments that make a video what it is."""
    STORED = 4
    """A video's identifier. Its shard reads it from the state folder again after a restart."""


class Claim(NamedTuple):
    scope: Scope
    name: str


class Change(NamedTuple):
    claim: Claim
    shard: int
    held: bool


def folder_of(path: str) -> str:
    return path[: path.rfind("/") + 1]


class ClaimTable:
    def __init__(self, file: Path) -> None:
        file.touch(0o600)
        self._database = sqlite3.connect(file, timeout=_BUSY_SECONDS, isolation_level=None)
        self._serial = 0
        with _alone(file.parent):  # SQLite refuses, without waiting, when two set a new file up at once
            self._database.executescript(_SCHEMA)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """No other shard can claim anything between what this one reads and what it writes."""
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield

    def write(self, shard: int, claims: Iterable[Claim], *, held: bool) -> None:
        rows = ((folder_of(name), name, scope, shard, held) for scope, name in claims)
        self._database.executemany("REPLACE INTO claims VALUES (NULL, ?, ?, ?, ?, ?)", rows)

    def held_by(self, shard: int) -> set[Claim]:
        rows = self._database.execute("SELECT scope, name FROM claims WHERE held AND shard = ?", [shard])
        return {Claim(Scope(scope), name) for scope, name in rows}

    def stored_videos(self) -> dict[str, int]:
        """The shard of each identifier."""
        query = "SELECT name, shard FROM claims WHERE folder = '' AND held AND scope = ? ORDER BY serial"
        return dict(self._database.execute(query, [Scope.STORED]))

    def overlapping(self, prefix: str) -> list[tuple[Scope, int]]:
        """The scope and shard of each claim in the prefix's folder that could cover one of the same segments."""
        query = "SELECT name, scope, shard FROM claims WHERE folder = ? AND held AND scope IN (?, ?)"
        rows = self._database.execute(query, [folder_of(prefix), Scope.ADVERT, Scope.CONTENT])
        return [
            (Scope(scope), shard) for name, scope, shard in rows if name.startswith(prefix) or prefix.startswith(name)
        ]

    def changes(self) -> list[Change]:
        """Since the last call, in order. For the router alone, since a release is gone once it has been read."""
        query = "SELECT serial, scope, name, shard, held FROM claims WHERE serial > ? ORDER BY serial"
        if not (rows := self._database.execute(query, [self._serial]).fetchall()):
            return []
        before, self._serial = self._serial, rows[-1][0]
        if not all(held for *_, held in rows):
            with suppress(sqlite3.OperationalError):  # a row that stays does no harm
                query = "DELETE FROM claims WHERE NOT held AND serial > ? AND serial <= ?"
                self._database.execute(query, [before, self._serial])
        return [Change(Claim(Scope(scope), name), shard, bool(held)) for _, scope, name, shard, held in rows]


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
