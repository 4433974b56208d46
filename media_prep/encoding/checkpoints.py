"""The output folder's record of what is done, from which an interrupted run resumes."""

import fcntl
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from host_system.stored import dump_stored, load_stored

VERSION = 1
MANIFEST = "manifest.mpd"
REVISION_PREFIX = "revision-"


class Checkpoints:
    def __init__(self, out: Path) -> None:
        self.out, self.folder = out, out / ".viewahead"

    def read(self, name: str) -> dict[str, Any] | None:
        """None for a step that is not done, or whose record is of no use."""
        with suppress(OSError, ViewaheadError):
            return load_stored((self.folder / f"{name}.json").read_bytes(), "journal", VERSION, dict)
        return None

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_atomically(self.folder / f"{name}.json", dump_stored("journal", VERSION, content))

    def refuse_to_replace(self, force: bool) -> None:
        if (self.out / MANIFEST).exists() and not force:
            raise ViewaheadError(
                f"{self.out} already holds another video, or this one with other options: --force replaces it"
            )

    def begin(self, digest: str, folders: list[str], force: bool) -> None:
        """Keeps earlier work for the same plan, and clears away other work of ours."""
        earlier = self.read("recipe") or {}
        if earlier.get("digest") == digest:
            return
        self._replace(earlier, digest, folders, force)

    def restart(self, digest: str, folders: list[str], force: bool) -> None:
        """Clears away an earlier broadcast from the same source, which needs no force."""
        self._replace(self.read("recipe") or {}, digest, folders, force)

    def _replace(self, earlier: dict[str, Any], digest: str, folders: list[str], force: bool) -> None:
        self.refuse_to_replace(force or earlier.get("digest") == digest)
        ours = earlier.get("folders", ())
        if not force and (taken := [name for name in set(folders) - set(ours) if (self.out / name).exists()]):
            raise ViewaheadError(
                f"{self.out / min(taken)} is in the way: choose another --out, or write into it with --force"
            )
        (self.out / MANIFEST).unlink(missing_ok=True)
        remove_media(self.out, ours)
        for record in self.folder.glob("*.json"):
            record.unlink()
        self.write("recipe", {"digest": digest, "folders": folders})

    @contextmanager
    def scratch(self, name: str) -> Iterator[Path]:
        folder = self.folder / f"work-{name}"
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def opened_checkpoints(out: Path) -> Iterator[Checkpoints]:
    if out.exists() and not out.is_dir():
        raise ViewaheadError(f"--out {out} is a file, not a folder")
    checkpoints = Checkpoints(out)
    checkpoints.folder.mkdir(parents=True, exist_ok=True)
    with (checkpoints.folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ViewaheadError(f"another viewahead prepare is writing to {out}") from None
        for left in checkpoints.folder.glob("work-*"):
            shutil.rmtree(left)
        yield checkpoints


def remove_media(out: Path, folders: Iterable[str]) -> None:
    """What we wrote in these folders. Other files stay."""
    for name in folders:
        if not re.fullmatch(r"[\w-]+", name):
            continue
        if name.startswith(REVISION_PREFIX):
            revision = Checkpoints(out / name)
            remove_media(revision.out, (revision.read("recipe") or {}).get("folders", ()))
            shutil.rmtree(revision.folder, ignore_errors=True)
        _empty_of_media(out / name)


def _empty_of_media(folder: Path) -> None:
    for file in folder.glob("*"):
        if re.fullmatch(r"([\da-f]+-)?(init\.mp4|\d+\.(m4s|onnx))|\.draft", file.name):
            file.unlink()
    with suppress(OSError):
        folder.rmdir()
