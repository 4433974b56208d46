"""Reading the manifests that players fetch, with their indexes, off the main thread."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from edge_app.chain.messages import Blob
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.indexes import with_fetched_indexes
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from edge_app.web.rewriting import point_at_edge
from host_system.downloads import TooLargeError
from host_system.errors import ViewaheadError
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES

_INDEX_RETRY_SECONDS, _INDEXING_SECONDS = 10.0, 30.0
_REFETCH_SECONDS = 0.5
_LONGEST_READING, _MOST_REMEMBERED = 10.0, 64
_REREAD_SECONDS = 0.25  # a live manifest that many viewers poll, each with a token of their own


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
        # Apart, so that a slow origin never delays the reading of a manifest.
        self._reading = Background(main, "reading")
        self._fetching = Background(main, "fetching", 4)
        self._fetched: dict[str, float] = {}
        self._read: dict[Lineage, float] = {}
        self._latest_live: dict[str, ManifestVersion] = {}
        self._rereading: dict[str, float] = {}
        self._waiting: dict[str, tuple[str, str]] = {}
        self._indexing: dict[str, float] = {}
        self._unindexed: dict[str, float] = {}

    @property
    def busy(self) -> bool:
        return bool(self._reading.pending or self._fetching.pending)

    def on_relayed(self, target: str, inbox_name: str, client: str) -> None:
        """The app has left a manifest in the inbox, under a name that starts with its digest."""
        file = self._inbox_file(inbox_name)

        def read() -> ManifestVersion | None:
            try:
                return ManifestVersion.read(target, file.read_bytes())
            except OSError:
                return self._fetch(target)  # a full disk kept it out of the inbox
            finally:
                file.unlink(missing_ok=True)

        latest = self._latest_live.get(target)
        if known := self._catalogue.with_digest(target, inbox_name):
            self._on_known(*known, target, client)
        elif latest and inbox_name.startswith(latest.blob.digest):
            self._take(client, latest)
        elif latest and time.time() - self._rereading.get(target, 0.0) < _LONGEST_READING:
            # Reading every poll would leave the edge ever further behind the stream.
            self._keep_for_later(target, inbox_name, client)
            return
        elif not self._was_just_read(target) and self._reading.run(read, partial(self._was_read, target, client)):
            self._rereading[target] = time.time()
            return
        file.unlink(missing_ok=True)

    def discard(self, inbox_name: str) -> None:
        self._inbox_file(inbox_name).unlink(missing_ok=True)

    def _inbox_file(self, name: str) -> Path:
        return self._node.inbox / name.replace("/", "")

    def _keep_for_later(self, target: str, inbox_name: str, client: str) -> None:
        """Of the copies that come while one is being read, only the newest is kept."""
        if passed_over := self._waiting.get(target):
            self.discard(passed_over[0])
        self._waiting[target] = inbox_name, client

    def _was_read(self, target: str, client: str, version: ManifestVersion | None) -> None:
        self._rereading.pop(target, None)
        self._latest_live.pop(target, None)
        if version and version.live:
            self._latest_live[target] = version
            if len(self._latest_live) > _MOST_REMEMBERED:
                del self._latest_live[next(iter(self._latest_live))]
        self._take(client, version)
        if following := self._waiting.pop(target, None):
            self.on_relayed(target, *following)

    def _was_just_read(self, target: str) -> bool:
        """Under another token."""
        lineages = (video.lineage_at(target) for video in self._catalogue.at(target.partition("?")[0]))
        shared = next((each for each in lineages if each and each.version.live and each.targets > 1), None)
        if shared is None:
            return False
        if time.time() - self._read.get(shared, 0.0) < _REREAD_SECONDS:
            return True
        self._read[shared] = time.time()
        return False

    def on_bypassed(self, target: str, client: str) -> None:
        """A manifest was served without the app, so it has to be fetched again."""
        path, now = target.partition("?")[0], time.time()
        if now - self._fetched.get(path, 0) > _REFETCH_SECONDS:
            self._fetched[path] = now
            self._fetching.run(partial(self._fetch, target), partial(self._take, client))

    def _fetch(self, target: str) -> ManifestVersion | None:
        with suppress(ViewaheadError):
            try:
                status, _, body = self._listener.fetch(target, MAX_MANIFEST_BYTES)
            except TooLargeError as error:
                return ManifestVersion.refused(target, str(error))
            if status == 200:
                manifest = point_at_edge(body, self._node.origin)
                known = self._catalogue.with_digest(target, Blob.of(manifest).digest)
                is_same = known and known[1].version.target == target
                return known[1].version if known and is_same else ManifestVersion.read(target, manifest)
        return None

    def _take(self, client: str, version: ManifestVersion | None) -> None:
        if version is None:
            return
        if not version.lacks_indexes:
            self._on_read(version, client)
        elif version.path not in self._indexing and version.target not in self._unindexed:
            self._indexing[version.path] = time.time()
            self._on_starting(version)
            fetch = partial(with_fetched_indexes, self._listener, version)
            self._fetching.run(fetch, partial(self._indexed, version, client))

    def _indexed(self, plain: ManifestVersion, client: str, indexed: ManifestVersion) -> None:
        self._indexing.pop(plain.path, None)
        if indexed.video is None:
            self._unindexed[plain.target] = time.time()
            if not plain.obstacle and not self._catalogue.at(plain.path):
                indexed = plain  # only audio or subtitles lack their index
        self._on_read(indexed, client)

    def tidy(self, now: float) -> None:
        self._fetched.clear()
        self._read = {lineage: when for lineage, when in self._read.items() if now - when < _REREAD_SECONDS}
        self._rereading = {each: when for each, when in self._rereading.items() if now - when < _LONGEST_READING}
        self._waiting = {each: copy for each, copy in self._waiting.items() if each in self._rereading}
        self._indexing = {path: when for path, when in self._indexing.items() if now - when < _INDEXING_SECONDS}
        self._unindexed = {each: when for each, when in self._unindexed.items() if now - when < _INDEX_RETRY_SECONDS}
        with suppress(OSError):
            for file in self._node.inbox.iterdir():
                if now - file.stat().st_mtime > 30:  # its line was shed
                    file.unlink()
