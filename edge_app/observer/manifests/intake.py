"""Reading the manifests that players fetch, with their indexes, off the main thread."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cachetools import FIFOCache, TTLCache

from edge_app.chain.messages import Blob
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.indexes import with_fetched_indexes
from edge_app.observer.manifests.playlists import MediaText, PlaylistIntake
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from edge_app.web.rewriting import point_at_edge
from host_system.downloads import TooLargeError
from host_system.errors import ViewaheadError
from tiled_dash.hls.text import is_media_playlist
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES

NO_VIEWER = "warm"
"""In place of a client, for a manifest that nobody is about to play."""

_INDEX_RETRY_SECONDS = 10.0
_REFETCH_SECONDS = 0.5
_LONGEST_READING = 30.0  # seconds, with the indexes
_MOST_REMEMBERED = 64
_REREAD_SECONDS = 0.25  # a live manifest that many viewers poll, each with a token of their own

_Read = ManifestVersion | MediaText | None
"""What a media playlist means depends on the videos that are known, so it is not read at once."""


class _Copy(NamedTuple):
    """A manifest that a viewer was served."""

    target: str
    inbox_name: str
    """It starts with the digest of the text."""
    client: str

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def digest(self) -> str:
        return self.inbox_name.partition(".")[0]


@dataclass
class _Reading:
    """The one reading that is under way for a path. Copies that come meanwhile wait, and are mostly the same text."""

    waiting: dict[str, list[_Copy]] = field(default_factory=dict)
    """By target. Only the first of each has a file in the inbox."""


class ManifestIntake:
    def __init__(
        self,
        node: Node,
        main: MainThread,
        catalogue: Catalogue,
        on_read: Callable[[ManifestVersion, str], None],
        on_known: Callable[[Video, Lineage, str, str], None],
        on_starting: Callable[[ManifestVersion], None],
    ) -> None:
        """`on_read` is told of a new version and its client; `on_known` of a known one, its target and its client."""
        self._node, self._catalogue, self._on_read, self._on_known = node, catalogue, on_read, on_known
        self._listener = PrivateListener(node)
        self._on_starting = on_starting
        self._playlists = PlaylistIntake(node, main, catalogue, on_read)
        # Apart, so that a slow origin never delays the reading of a manifest.
        self._reading = Background(main, "reading")
        self._fetching = Background(main, "fetching", 4)
        self._just_fetched: TTLCache[str, bool] = TTLCache(math.inf, _REFETCH_SECONDS)
        self._just_read: TTLCache[Lineage, bool] = TTLCache(math.inf, _REREAD_SECONDS)
        self._latest = FIFOCache[str, tuple[str, _Read]](_MOST_REMEMBERED)
        """For each target, the digest of the text that was last read and what came of it, kept or not."""
        self._readings: TTLCache[str, _Reading] = TTLCache(math.inf, _LONGEST_READING)
        self._unindexed: TTLCache[str, bool] = TTLCache(math.inf, _INDEX_RETRY_SECONDS)

    @property
    def busy(self) -> bool:
        return bool(self._reading.pending or self._fetching.pending or self._playlists.busy)

    def on_relayed(self, target: str, inbox_name: str, client: str) -> None:
        """The app has left a manifest in the inbox, under a name that starts with its digest."""
        copy = _Copy(target, inbox_name, client)
        latest_digest, latest = self._latest.get(target, (None, None))
        if known := self._catalogue.with_digest(target, copy.digest):
            self._on_known(*known, target, client)
        elif reading := self._readings.get(copy.path):
            self._wait(reading, copy)
            return
        elif latest_digest == copy.digest:
            self._take(client, latest)
        elif not self._was_just_read(target) and self._start_reading(copy):
            return
        self.discard(inbox_name)

    def on_derived(self, version: ManifestVersion, client: str) -> None:
        """A version was read elsewhere, or made from another's text."""
        self._take(client, version)

    def discard(self, inbox_name: str) -> None:
        self._inbox_file(inbox_name).unlink(missing_ok=True)

    def _inbox_file(self, name: str) -> Path:
        return self._node.inbox / name.replace("/", "")

    def _wait(self, reading: _Reading, copy: _Copy) -> None:
        """Only a target's newest text is kept. Reading every one would leave the edge ever further behind a stream."""
        copies = reading.waiting.setdefault(copy.target, [])
        if copies and copies[0].digest != copy.digest:
            self.discard(copies[0].inbox_name)
            copies.clear()
        if copies:
            self.discard(copy.inbox_name)
        copies.append(copy)

    def _start_reading(self, copy: _Copy) -> bool:
        file, earlier = self._inbox_file(copy.inbox_name), self._earlier(copy.target)
        if not file.exists():  # the disk or the inbox was full, or the line is an old one
            self.on_bypassed(copy.target, copy.client)
            return False

        def read() -> _Read:
            try:
                return _read(copy.target, file.read_bytes(), earlier)
            except OSError:
                return None
            finally:
                file.unlink(missing_ok=True)

        if is_started := self._reading.run(read, partial(self._was_read, copy)):
            self._readings[copy.path] = _Reading()
        return is_started

    def _earlier(self, target: str) -> ManifestVersion | None:
        lineages = (video.lineage_at(target) for video in self._catalogue.at(target.partition("?")[0]))
        return next((each.version for each in lineages if each), None)

    def _was_read(self, copy: _Copy, version: _Read) -> None:
        self._latest[copy.target] = copy.digest, version
        reading = self._readings.pop(copy.path, None)
        self._take(copy.client, version)
        self._resume(copy.path, reading)

    def _resume(self, path: str, ended: _Reading | None) -> None:
        """Takes the copies that waited, until one of them has to be read."""
        waiting = ended.waiting if ended else {}
        while waiting and path not in self._readings:
            for copy in waiting.pop(next(iter(waiting))):
                self.on_relayed(*copy)
        if following := self._readings.get(path):
            waiting.update(following.waiting)
            following.waiting = waiting

    def _was_just_read(self, target: str) -> bool:
        """Whether this live manifest has been read a moment ago, under another token."""
        lineages = (video.lineage_at(target) for video in self._catalogue.at(target.partition("?")[0]))
        shared = next((each for each in lineages if each and each.version.live and each.targets > 1), None)
        if shared is None:
            return False
        if shared in self._just_read:
            return True
        self._just_read[shared] = True
        return False

    def on_bypassed(self, target: str, client: str) -> None:
        """Fetches a manifest that was served without the app, and so left no copy in the inbox."""
        if (path := target.partition("?")[0]) not in self._just_fetched:
            self._just_fetched[path] = True
            self._fetching.run(partial(self._fetch, target, self._earlier(target)), partial(self._take, client))

    def _fetch(self, target: str, earlier: ManifestVersion | None) -> _Read:
        with suppress(ViewaheadError):
            try:
                status, _, body = self._listener.fetch(target, MAX_MANIFEST_BYTES)
            except TooLargeError as error:
                return ManifestVersion.refused(target, str(error))
            if status == 200:
                manifest = point_at_edge(body, self._node.origin)
                is_same = earlier and earlier.target == target and earlier.blob.digest == Blob.of(manifest).digest
                return earlier if is_same else _read(target, manifest, earlier)
        return None

    def _take(self, client: str, version: _Read) -> None:
        if version is None:
            return
        if isinstance(version, MediaText):
            self._playlists.take_media(version, client)
        elif version.is_multivariant and not version.indexes:
            self._playlists.take_multivariant(version, client)
        elif not version.lacks_indexes:
            self._on_read(version, client)
        elif version.path not in self._readings and version.target not in self._unindexed:
            self._readings[version.path] = _Reading()
            if client != NO_VIEWER:
                self._on_starting(version)
            fetch = partial(with_fetched_indexes, self._listener, version)
            self._fetching.run(fetch, partial(self._indexed, version, client))

    def _indexed(self, plain: ManifestVersion, client: str, indexed: ManifestVersion) -> None:
        reading = self._readings.pop(plain.path, None)
        if indexed.video is None:
            self._unindexed[plain.target] = True
            if not plain.obstacle and not self._catalogue.at(plain.path):
                indexed = plain  # only audio or subtitles lack their index
        self._on_read(indexed, client)
        self._resume(plain.path, reading)

    def tidy(self, now: float) -> None:
        self._just_read.expire()
        self._playlists.tidy()
        for target in [target for target, (_, read) in self._latest.items() if not _is_live_version(read)]:
            del self._latest[target]
        with suppress(OSError):
            for file in self._node.inbox.iterdir():
                if now - file.stat().st_mtime > 30:  # its line was shed
                    file.unlink()


def _read(target: str, text: bytes, earlier: ManifestVersion | None) -> _Read:
    return MediaText(target, text) if is_media_playlist(text) else ManifestVersion.read(target, text, earlier=earlier)


def _is_live_version(read: _Read) -> bool:
    return isinstance(read, ManifestVersion) and read.live
