"""Known videos on disk: their crowds, and their manifests, by which playing viewers are understood after a restart."""

import logging
import shutil
import zlib
from contextlib import suppress
from pathlib import Path

from edge_app.chain.messages import unpack
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from host_system.stored import dump_stored, load_stored
from prediction.views.crowd import Crowd

log = logging.getLogger(__name__)

VERSION = 1


class VideoStore:
    def __init__(self, folder: Path, origin: str) -> None:
        self.folder, self.origin = folder, origin

    def identifiers(self) -> list[str]:
        """The most lately used first."""
        folders = [file.parent for file in self.folder.glob("*/video.json")]
        return [folder.name for folder in sorted(folders, key=lambda folder: -folder.stat().st_mtime)]

    def save(self, identifier: str, version: ManifestVersion) -> None:
        (folder := self.folder / identifier).mkdir(exist_ok=True)
        write_atomically(folder / "manifest.mpd", version.manifest)
        if version.indexes:
            write_atomically(folder / "indexes.msgpack", zlib.decompress(version.indexes.packed))
        about = {"origin": self.origin, "target": version.target}
        write_atomically(folder / "video.json", dump_stored("video", VERSION, about))

    def load(self, identifier: str) -> ManifestVersion | None:
        """None if it is of another origin, or damaged. Its crowd stays, for when a player next fetches the manifest."""
        folder = self.folder / identifier
        try:
            origin, target = load_stored(
                (folder / "video.json").read_bytes(),
                "video",
                VERSION,
                lambda about: (about["origin"], str(about["target"])),
            )
            if origin != self.origin:
                return None
            indexes = _read_indexes(file) if (file := folder / "indexes.msgpack").exists() else ()
            version = ManifestVersion.read(target, (folder / "manifest.mpd").read_bytes(), indexes)
            if version.video is None:
                raise ViewaheadError(version.obstacle)
        except (OSError, ViewaheadError) as error:
            log.warning("%s is passed over: %s", folder, error)
            return None
        return version

    def save_crowd(self, identifier: str, crowd: Crowd) -> None:
        if (self.folder / identifier).is_dir():  # else the video has been dropped meanwhile
            write_atomically(self.folder / identifier / "crowd.json", crowd.to_bytes())

    def load_crowd(self, identifier: str) -> Crowd | None:
        file = self.folder / identifier / "crowd.json"
        try:
            return Crowd.from_bytes(file.read_bytes())
        except OSError:
            return None
        except ViewaheadError as error:
            log.warning("%s is set aside: %s", file, error)
            with suppress(OSError):
                file.replace(file.with_suffix(".unread"))
            return None

    def remove(self, identifier: str) -> None:
        shutil.rmtree(self.folder / identifier, ignore_errors=True)


def _read_indexes(file: Path) -> tuple[bytes, ...]:
    with suppress(ValueError, TypeError):
        indexes = unpack(file.read_bytes())
        if isinstance(indexes, tuple) and all(isinstance(each, bytes) for each in indexes):
            return indexes
    raise ViewaheadError(f"{file.name} is damaged")
