"""On-demand videos that have more than one BaseURL on the edge.

The cache has other entries under each, so each is a video of its own once a player asks for something there.
"""

import zlib
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

from cachetools import FIFOCache

from edge_app.chain.messages import Blob
from edge_app.node import EDGE
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.version import ManifestVersion
from tiled_dash.mpd.alternatives import has_alternatives, with_alternative
from tiled_dash.mpd.index import indexed

_MOST_ALTERNATIVES = 4
_MOST_FOLDERS = 4096


class OtherBases:
    def __init__(self, main: MainThread, on_read: Callable[[ManifestVersion, str], None]) -> None:
        """`on_read` is told of the version that a client has turned to."""
        self._on_read = on_read
        self._reading = Background(main, "other-bases")
        self._unused = FIFOCache[str, tuple[str, Blob, int]](_MOST_FOLDERS)
        """By folder: the manifest's target and text, and the position of the BaseURL that leads there."""

    def on_added(self, version: ManifestVersion) -> None:
        if version.video and not version.live:
            self._reading.run(partial(_other_folders, version), partial(self._note, version))

    def _note(self, version: ManifestVersion, positions: dict[str, int]) -> None:
        for folder, position in positions.items():
            self._unused[folder] = version.target, version.blob, position

    def on_unknown(self, target: str, client: str) -> None:
        """Reads the video that another BaseURL leads to, if this request lies under one."""
        folder = EDGE + unquote(target.partition("?")[0])
        while self._unused and (end := folder.rfind("/")) >= len(EDGE):
            if found := self._unused.get(folder[: end + 1]):
                for own in [own for own, each in self._unused.items() if each == found]:
                    del self._unused[own]
                self._reading.run(partial(_read, *found), lambda read: read and self._on_read(read, client))
                return
            folder = folder[:end]


def _read(target: str, blob: Blob, position: int) -> ManifestVersion | None:
    text = with_alternative(zlib.decompress(blob.packed), position)
    return ManifestVersion.read(target, text) if text else None


def _other_folders(version: ManifestVersion) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position in range(1, _MOST_ALTERNATIVES) if has_alternatives(version.manifest) else ():
        if (other := _read(version.target, version.blob, position)) is None:
            break
        positions = dict.fromkeys(_folders_of(other) - _folders_of(version), position) | positions
    return positions


def _folders_of(version: ManifestVersion) -> set[str]:
    """Those on the edge, whether or not its files' indexes have been read."""
    files = indexed(version.stated) if version.stated else ()
    folders = version.folders | {unquote(file.url.partition("?")[0]).rpartition("/")[0] + "/" for file in files}
    return {folder for folder in folders if folder.startswith(f"{EDGE}/")}
