"""NGINX's cache as files. Each starts with its key, and one that is deleted is simply fetched again."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_HELD_OPEN_SECONDS = 1.1  # by NGINX, which goes on serving a deleted file meanwhile
_SAMPLED_FILES = 1000
_KEY = re.compile(rb"\nKEY: (\S+) (\S*)[^\n]*\n")


def folders(cache: Path) -> list[Path]:
    return list(cache.iterdir()) if cache.is_dir() else []


def is_unfinished(entry: os.DirEntry[str]) -> bool:
    """NGINX is still writing it, or was when it ended."""
    return "." in entry.name


def entries_in(folder: Path, *, unfinished: bool = False) -> Iterator[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as files:
        yield from (file for file in files if unfinished or not is_unfinished(file))


def entries(cache: Path, *, unfinished: bool = False) -> Iterator[os.DirEntry[str]]:
    for folder in folders(cache):
        yield from entries_in(folder, unfinished=unfinished)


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


def _file_of(cache: Path, key: str) -> Path:
    name = hashlib.md5(key.encode(), usedforsecurity=False).hexdigest()
    return cache / name[-2:] / name


def measure(cache: Path) -> int:
    """Bytes. Names are hashes, so the first of the 256 folders stand for all once they hold enough files."""
    files = size = sampled = 0
    while sampled < 256 and files < _SAMPLED_FILES:
        with suppress(OSError), os.scandir(cache / f"{sampled:02x}") as sample:
            for entry in sample:
                with suppress(FileNotFoundError):
                    files, size = files + 1, size + entry.stat().st_size
        sampled += 1
    return size * 256 // sampled
