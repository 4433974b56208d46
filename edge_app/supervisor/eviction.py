"""Keeping the cache within its size and its disk, by deleting the files that are least wanted.

NGINX evicts too, but by recency alone, only every ten seconds, never for inodes, and only files that it has indexed,
which after a start takes it minutes. It is left as the backstop.
"""

import itertools
import math
import os
import shutil
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge_app.nginx import cache_files
from edge_app.node import Node
from edge_app.supervisor import disk_space
from host_system.files import short_name
from prediction.eviction import RequestHistory

_GROWTH = 1 / 8  # of the size, between two visits to a folder. Less means more files looked at for each one evicted
_MOST_EVICTED = 1 / 4  # of a sample's files at one visit; the next samples have worse ones than the rest
_LOOK_SECONDS = 0.2
_REST = 200  # times as long as a visit took, so the larger the cache, the less often


class _File(NamedTuple):
    folder: str
    name: str
    size: int
    stored: float


class Evictor:
    """Visits the cache's folders in turn. Names are hashes, so any few folders are a fair sample of all."""

    def __init__(self, cache: Path, size: int) -> None:
        self.history = RequestHistory(size)
        self._cache = cache
        self._turns = itertools.cycle(cache_files.FOLDERS)
        self._sizes = dict.fromkeys(cache_files.FOLDERS, 0)
        """Of each folder, as the last visit left it."""

    def visit(self, wanted_room: float = 1.0) -> bool:
        """Evicts from the next sample, if the cache is too full. Gives whether the next is due at once."""
        size, before = self.history.cache_bytes, sum(self._sizes.values())
        files, share = self._measure_sample()
        held = sum(self._sizes.values())
        self.history.note_stored(max(0, held - before))
        is_overdue = held - before > _GROWTH * share * size
        # On average, each folder has grown by half its allowance since it was measured.
        excess = held - size * (1 - _GROWTH / 2)
        for file in self._least_wanted(files):
            if excess <= 0 and disk_space.room(self._cache) >= wanted_room:
                return is_overdue
            with suppress(FileNotFoundError):
                os.unlink(f"{self._cache}/{file.folder}/{file.name}")
            self._sizes[file.folder] -= file.size
            excess -= file.size
        return bool(files)

    def _measure_sample(self) -> tuple[list[_File], float]:
        """Gives the files that may be evicted, and the share of the folders that they are in."""
        files, folders = list[_File](), 0
        while folders < len(self._sizes) and len(files) < cache_files.SAMPLED_FILES:
            folder, held = next(self._turns), 0
            for entry in cache_files.entries_in(f"{self._cache}/{folder}", unfinished=True):
                try:
                    status = entry.stat()
                except FileNotFoundError:
                    continue
                size = max(status.st_size, status.st_blocks * 512)
                held += size
                if cache_files.is_entry(entry.name):
                    files.append(_File(folder, entry.name, size, status.st_mtime))
            self._sizes[folder] = held
            folders += 1
        return files, folders / len(self._sizes)

    def _least_wanted(self, files: list[_File]) -> list[_File]:
        names, now = bytes.fromhex("".join([file.name for file in files])), time.time()
        order = self.history.least_wanted_first(names, [abs(now - file.stored) for file in files])
        return [files[position] for position in order[: math.ceil(_MOST_EVICTED * len(files))]]


class _Inbox:
    """Where the observers send the names of the files that have been asked for."""

    def __init__(self, file: Path) -> None:
        self._file, self._socket = file, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._inode: int | None = None

    def receive(self, seconds: float) -> list[bytes]:
        """All that is waiting, or else what comes first within this time."""
        with suppress(OSError):  # the disk may be full, or the folder gone
            if not self._file.exists() or self._file.stat().st_ino != self._inode:
                self._bind()
        names = []
        self._socket.settimeout(seconds)
        with suppress(BlockingIOError, TimeoutError):
            while True:
                names.append(self._socket.recv(cache_files.NAMES_SENT_BYTES + len(cache_files.WARMED_MARK)))
                self._socket.setblocking(False)
        return names

    def _bind(self) -> None:
        self.close()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._file.unlink(missing_ok=True)
        with short_name(self._file) as name:
            self._socket.bind(name)
        self._inode = self._file.stat().st_ino

    def close(self) -> None:
        self._socket.close()


def start_evicting(current: Callable[[], Node], stopped: threading.Event) -> None:
    """`current` gives the node with the settings that are in force."""
    threading.Thread(target=_keep_evicting, args=(current, stopped), name="evicting", daemon=True).start()


def _keep_evicting(current: Callable[[], Node], stopped: threading.Event) -> None:
    node, due = current(), 0.0
    evictor, inbox = Evictor(node.cache, node.settings.cache_size), _Inbox(node.asked_files_socket)
    while not stopped.is_set():
        if (size := current().settings.cache_size) != evictor.history.cache_bytes:
            evictor, due = Evictor(node.cache, size), 0.0
        _note(evictor.history, inbox.receive(_LOOK_SECONDS if due else 0))
        began = time.thread_time()
        try:
            if time.monotonic() > due or disk_space.room(node.cache) < 1:
                due = 0.0 if evictor.visit() else time.monotonic() + _REST * (time.thread_time() - began)
        except OSError:  # the folder has been deleted, and is about to be made again
            due = time.monotonic()
    inbox.close()


def _note(history: RequestHistory, messages: list[bytes]) -> None:
    for names in messages:
        if len(names) % cache_files.NAME_BYTES:
            history.note_warmed(names.removesuffix(cache_files.WARMED_MARK))
        else:
            history.note_requests(names)


def make_room_to_write(state: Path) -> None:
    """For the node's own small files, before a start, a reload or a drain: from the cache, or else from the spare."""
    with suppress(OSError):
        needed = disk_space.room_to_write(state)
        if disk_space.room(state) < needed and (state / "cache").is_dir():
            evictor = Evictor(state / "cache", sys.maxsize)
            while evictor.visit(needed) and disk_space.room(state) < needed:
                pass
        if disk_space.room(state) < needed:
            shutil.rmtree(state / "spare")
