"""Keeping the catalogue up to date as manifests pass: reading them, their side files, and what replaces what."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from edge_app import cache_files
from edge_app.chain.messages import Blob
from edge_app.node import EDGE, Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.catalogue import Catalogue
from edge_app.observer.edition import Edition
from edge_app.observer.indexes import with_fetched_indexes
from edge_app.observer.side_files import SideFiles, load_side_files
from edge_app.observer.startup_ranges import StartupWarmer
from edge_app.observer.video import Video
from edge_app.observer.video_store import VideoStore
from edge_app.private_listener import PrivateListener
from edge_app.web.rewriting import point_at_edge
from prediction.following.cache_index import TRUSTED_SECONDS, CacheIndex
from prediction.following.video_state import VideoState
from tiled_dash.errors import ViewaheadError
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.system.downloads import TooLargeError
from tiled_dash.urls import without_arguments

log = logging.getLogger(__name__)

_SIDE_FILES_SECONDS, _SIDE_FILES_RETRY_SECONDS = 60.0, 10.0
_INDEX_RETRY_SECONDS = 10.0
_RETURN_SECONDS = 300.0  # a manifest that is back this soon was not replaced: the origin has one for each device


class Librarian:
    def __init__(
        self, node: Node, main: MainThread, on_opened: Callable[[Video, str | None], None], on_added: Callable[[], None]
    ) -> None:
        """`on_opened` is told of each video that a player is about to start, and of that player's query."""
        self._node, self._on_opened, self._on_added = node, on_opened, on_added
        self.catalogue = Catalogue(node.settings.max_videos)
        self.store, self._listener = VideoStore(node.videos, str(node.origin)), PrivateListener(node)
        self._startup = StartupWarmer(self._listener)
        # Apart, so that a slow origin or disk never delays the reading of a manifest.
        self._reading, self._restoring = Background(main, "reading"), Background(main, "restoring", 1, 10**6)
        self._fetching, self._purging = Background(main, "fetching", 4), Background(main, "purging")
        self.writing = Background(main, "writing", 1, 10_000)
        self._asked_for: dict[str, float] = {}
        self._indexing: dict[str, float] = {}
        self._unindexed: dict[str, float] = {}
        self._replaced: dict[str, float] = {}

    @property
    def busy(self) -> bool:
        return bool(self._reading.pending or self._restoring.pending or self._fetching.pending)

    def restore(self) -> None:
        for file in self._node.inbox.iterdir():
            file.unlink(missing_ok=True)
        for identifier in self.store.identifiers()[: self._node.settings.max_videos]:
            self._restoring.run(partial(self.store.load, identifier), partial(self._restored, identifier))

    def _restored(self, identifier: str, edition: Edition | None) -> None:
        if (
            edition
            and identifier not in self.catalogue.videos
            and not any(video.heard for video in self.catalogue.at(edition.path))
        ):
            self._add(identifier, edition).watched = True

    def relayed(self, target: str, inbox_name: str) -> None:
        file = self._node.inbox / inbox_name.replace("/", "")
        for video in self.catalogue.at(target.partition("?")[0]):
            known = video.edition
            if inbox_name.startswith(known.blob.digest) and (known.target == target or not known.query):
                file.unlink(missing_ok=True)
                self._opened(video, known, changed=False)
                return

        def read() -> Edition | None:
            try:
                return Edition.read(target, file.read_bytes())
            except OSError:
                return self._fetch(target)  # a full disk kept it out of the inbox
            finally:
                file.unlink(missing_ok=True)

        if not self._reading.run(read, self._take):
            file.unlink(missing_ok=True)

    def passed_by(self, target: str) -> None:
        """A manifest was served without the app, so it has to be fetched again."""
        path, now = target.partition("?")[0], time.time()
        if now - self._asked_for.get(path, 0) > 0.5 and self._fetching.run(partial(self._fetch, target), self._take):
            self._asked_for[path] = now

    def _fetch(self, target: str) -> Edition | None:
        with suppress(ViewaheadError):
            try:
                status, _, body = self._listener.fetch(target, MAX_MANIFEST_BYTES)
            except TooLargeError as error:
                return Edition.refused(target, str(error))
            if status == 200:
                manifest = point_at_edge(body, self._node.origin)
                known = (video.edition for video in self.catalogue.at(target.partition("?")[0]))
                same = (each for each in known if each.target == target and each.blob == Blob.of(manifest))
                return next(same, None) or Edition.read(target, manifest)
        return None

    def _take(self, edition: Edition | None) -> None:
        if edition is None:
            return
        if not edition.lacks_indexes:
            self._admit(edition)
        elif edition.path not in self._indexing and edition.target not in self._unindexed:
            self._indexing[edition.path] = time.time()
            self._startup.warm(edition)
            self._fetching.run(partial(with_fetched_indexes, self._listener, edition), partial(self._indexed, edition))

    def _indexed(self, plain: Edition, indexed: Edition) -> None:
        self._indexing.pop(plain.path, None)
        if indexed.video is None:
            self._unindexed[plain.target] = time.time()
            if not plain.obstacle and not self.catalogue.at(plain.path):
                indexed = plain  # only audio or subtitles lack their index
        self._admit(indexed)

    def _admit(self, edition: Edition) -> None:
        identifier, others = edition.identifier(str(self._node.origin)), self.catalogue.at(edition.path)
        continued = (other for other in others if edition.live and _goes_on(edition, other.edition))
        if video := self.catalogue.videos.get(identifier) or next(continued, None):
            known = video.edition
            newer = edition.live or edition.side_files != known.side_files or edition.obstacle != known.obstacle
            if changed := newer and edition.blob != known.blob:
                self._revise(video, edition)
            self._opened(video, edition, changed=changed)
        elif edition.video or not others:  # a damaged copy does not unseat a good one
            returned = time.time() - self._replaced.get(identifier, -math.inf) < _RETURN_SECONDS
            for other in others:
                if not returned and _succeeds(edition, other.edition):
                    self._replace(other)
            video = self._add(identifier, edition)
            self._save(video)
            self._opened(video, edition, changed=True)

    def _add(self, identifier: str, edition: Edition) -> Video:
        settings = self._node.settings
        keyed = partial(without_arguments, names=settings.ignore_query or ())
        cache = CacheIndex(min(TRUSTED_SECONDS, settings.cache_idle / 2, settings.default_ttl / 2))
        state = VideoState(identifier, edition.video, keyed, cache) if edition.video else None
        self.catalogue.add(video := Video(identifier, edition, state))
        log.info("%s: %s", edition.path, edition.obstacle or "ready to prefetch")
        while surplus := self.catalogue.surplus(video):
            self.remove(surplus)
        self._on_added()
        return video

    def _revise(self, video: Video, edition: Edition) -> None:
        self.catalogue.remove(video)
        if edition.side_files != video.edition.side_files:
            video.side_files, video.side_files_due = SideFiles(), 0.0
        video.edition = edition
        if video.state and edition.video:
            video.state.tiled = edition.video
        self.catalogue.add(video)
        self._save(video)

    def _save(self, video: Video) -> None:
        if not video.edition.obstacle:
            self.writing.run(partial(self.store.save, video.id, video.edition))

    def remove(self, video: Video) -> None:
        self.catalogue.remove(video)
        if video.state:
            video.state.held_until = math.inf
        self.writing.run(partial(self.store.remove, video.id))

    def _replace(self, video: Video) -> None:
        self.remove(video)
        self._replaced[video.id] = time.time()
        if urls := video.edition.urls:
            log.info("%s: another video has taken its place; its segments are purged", video.edition.path)
            origin = str(self._node.origin)
            purge = partial(
                cache_files.purge,
                self._node.cache,
                lambda url: urls.names(EDGE + url.removeprefix(origin)),
                time.time(),
            )
            self._purging.run(purge, lambda _: self.distrust())

    def distrust(self) -> None:
        for video in self.catalogue:
            if video.state:
                video.state.cache.distrust()

    def _opened(self, video: Video, edition: Edition, *, changed: bool) -> None:
        video.heard = time.time()
        self._startup.warm(edition)
        self.refresh_side_files(video, video.heard)
        if changed or not edition.live:
            self._on_opened(video, None if edition.query == video.edition.query else edition.query)

    def refresh_side_files(self, video: Video, now: float) -> None:
        edition = video.edition

        def loaded(files: SideFiles) -> None:
            if files != video.side_files:
                log.info("%s: side files: %s", edition.path, files)
            if video.edition.side_files == edition.side_files:
                video.side_files = files
                video.side_files_due = time.time() + (
                    _SIDE_FILES_RETRY_SECONDS if files.problem else _SIDE_FILES_SECONDS
                )

        if now >= video.side_files_due and edition.side_files[0] and not edition.viewport_obstacle:
            video.side_files_due = now + _SIDE_FILES_SECONDS
            self._fetching.run(partial(load_side_files, self._listener, edition, video.side_files), loaded)

    def tidy(self, now: float) -> None:
        self._asked_for.clear()
        self._indexing = {path: when for path, when in self._indexing.items() if now - when < 30}
        self._unindexed = {each: when for each, when in self._unindexed.items() if now - when < _INDEX_RETRY_SECONDS}
        self._replaced = {each: when for each, when in self._replaced.items() if now - when < _RETURN_SECONDS}
        with suppress(OSError):
            for file in self._node.inbox.iterdir():
                if now - file.stat().st_mtime > 30:  # its line was shed
                    file.unlink()


def _goes_on(new: Edition, old: Edition) -> bool:
    """Whether a live manifest is a later one of the same broadcast, whose Periods may have moved to other folders."""
    return new.fingerprint == old.fingerprint and (new.target == old.target or bool(new.folders & old.folders))


def _succeeds(new: Edition, old: Edition) -> bool:
    """Whether the one takes the other's place, as opposed to being told from it by its query."""
    if new.target == old.target or old.urls is None:
        return True
    tracks = (track for stage in (new.video.stages if new.video else ()) for track in stage.tracks[:1])
    return any(old.urls.names(track.segments.address(0).url) for track in tracks)
