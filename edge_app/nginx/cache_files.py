"""NGINX's cache as files. Each starts with its key, and one that is deleted is simply fetched again."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_HELD_OPEN_SECONDS = 1.1  # by NGINX, which goes on serving a deleted file meanwhile
FOLDERS = tuple(f"{number:02x}" for number in range(256))
SAMPLED_FILES = 1000
NAMES_SENT_BYTES = 2**16
"""At most, in one message to the supervisor."""
WARMED_MARK = b"w"
"""Ends such a message if the files were warmed. Its length tells it from the end of a name."""
NAME_BYTES = 16
is_entry = re.compile("[0-9a-f]{32}").fullmatch
"""Whether a file's name is that of a finished entry."""
_KEY = re.compile(rb"\nKEY: (\S+) (\S*)[^\n]*\n")


def is_unfinished(entry: os.DirEntry[str]) -> bool:
    """NGINX is still writing it, or was when it ended."""
    return "." in entry.name


def entries_in(folder: str, *, unfinished: bool = False) -> Iterator[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as files:
        yield from (file for file in files if unfinished or not is_unfinished(file))


def entries(cache: Path, *, unfinished: bool = False) -> Iterator[os.DirEntry[str]]:
    for folder in FOLDERS:
        yield from entries_in(f"{cache}/{folder}", unfinished=unfinished)


def purge(cache: Path, chosen: Callable[[str], bool], before: float) -> tuple[int, int]:
    """Deletes what was stored before this time and whose URL at the origin is chosen. Gives files and bytes."""
    files = size = 0
    for entry in entries(cache):
        with suppress(FileNotFoundError), open(entry, "rb") as file:
            status, key = os.fstat(file.fileno()), _KEY.search(file.read(16384))
            if key and status.st_mtime <= before and chosen(key[1].decode("latin-1")):
                os.unlink(entry)
                files, size = files + 1, size + status.st_size
    time.sleep(_HELD_OPEN_SECONDS if files else 0)
    return files, size


def has(cache: Path, key: str) -> bool:
    return _file_of(cache, key).exists()


def delete(cache: Path, keys: Iterable[str]) -> None:
    for key in keys:
        _file_of(cache, key).unlink(missing_ok=True)


def name_of(key: str) -> bytes:
    return hashlib.md5(key.encode(), usedforsecurity=False).digest()


def _file_of(cache: Path, key: str) -> Path:
    name = name_of(key).hex()
    return cache / name[-2:] / name


def measure(cache: Path) -> int:
    """Bytes. Names are hashes, so the first of the 256 folders stand for all once they hold enough files."""
    files = size = sampled = 0
    while sampled < len(FOLDERS) and files < SAMPLED_FILES:
        for entry in entries_in(f"{cache}/{FOLDERS[sampled]}", unfinished=True):
            with suppress(FileNotFoundError):
                files, size = files + 1, size + entry.stat().st_size
        sampled += 1
    return size * len(FOLDERS) // sampled
