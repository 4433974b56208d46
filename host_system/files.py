"""Reading users' files however they were saved, and writing ours so that a crash leaves the old one whole."""

import gzip
import json
import logging
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)


def read_bytes(path: Path, most_bytes: int | None = None) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    size = -1 if most_bytes is None else most_bytes + 1
    try:
        with path.open("rb") as file:
            data = gzip.GzipFile(fileobj=file).read(size) if file.peek(2)[:2] == b"\x1f\x8b" else file.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ViewaheadError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise ViewaheadError(f"cannot read {path}: {error.strerror}") from None
    if len(data) == size:
        raise ViewaheadError(f"{path} is too large: it may have {most_bytes:,} bytes")
    return data


def read_text(path: Path, *, legacy_encoding: str | None = None, most_bytes: int | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with line ends made plain.

    Any other file is read in `legacy_encoding` with a warning, or refused if none is named.
    """
    data = read_bytes(path, most_bytes)
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise ViewaheadError(f"{path} is a workbook or an archive: save it as plain text (CSV)")
    try:
        text = data.decode(json.detect_encoding(data))  # it goes by the first bytes, and so suits any text
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if legacy_encoding is None:
            raise ViewaheadError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
        text = data.decode(legacy_encoding, "replace")
        if "\0" not in text:
            log.warning(
                "%s, line %d: not UTF-8, so the file is read as %s; check its names", path, line, legacy_encoding
            )
    if "\0" in text.rstrip("\0"):
        raise ViewaheadError(f"{path} is not a text file")
    return text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def refuse_if_irregular(path: Path) -> None:
    """For a reader that must not wait: a pipe or a device may never end."""
    if path.exists() and not path.is_file():
        raise ViewaheadError(f"{path} is not a regular file")


def user_cache_folder() -> Path:
    """It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "viewahead"


@contextmanager
def short_name(file: Path) -> Iterator[str]:
    """A name for a socket, whose path may have only 107 bytes, in a folder whose own may be longer."""
    folder = os.open(file.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{file.name}" if len(os.fsencode(file)) > 100 else str(file)
    finally:
        os.close(folder)


def write_atomically(path: Path, data: bytes, *, mode: int = 0o666) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.draft")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
