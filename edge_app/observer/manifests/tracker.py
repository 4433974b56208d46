"""Keeping the catalogue up to date: which video each manifest is a version of, and when a video has been replaced."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from edge_app.chain.messages import Blob
from edge_app.nginx import cache_files
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE, Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests import changes
from edge_app.observer.manifests.alignment import align
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.changes import Verdict
from edge_app.observer.manifests.directory import ManifestDirectory
from edge_app.observer.manifests.intake import NO_VIEWER, ManifestIntake
from edge_app.observer.manifests.other_bases import OtherBases
from edge_app.observer.manifests.side_files import SideFiles, load_side_files
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from edge_app.observer.manifests.video_store import VideoStore
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import TRUSTED_SECONDS
from prediction.following.video_state import VideoState
from tiled_dash.series import SeriesMatcher, timing_of
from tiled_dash.urls import without_arguments
from tiled_dash.video import TiledVideo

log = logging.getLogger(__name__)

_SIDE_FILES_SECONDS, _SIDE_FILES_RETRY_SECONDS = 60.0, 10.0
_LIVE_SAVING_SECONDS = 2.0


class Listeners(NamedTuple):
    opened: Callable[[Video, ManifestVersion, str | None], None]
    """A player is about to start this version, with this query."""
    updated: Callable[[VideoState, TiledVideo, TiledVideo], None]
    """A live version has taken another's place."""
    listed: Callable[[], None]
    """More URLs are known."""
    starting: Callable[[ManifestVersion], None]
    """A player has got this version, whose indexes may not be known yet."""
    distrusted: Callable[[], None] = lambda: None
    """The cache may have lost anything."""


class ManifestTracker:
    def __init__(self, node: Node, main: MainThread, listeners: Listeners) -> None:
        self._node, self._listeners = node, listeners
        self.catalogue = Catalogue(node.settings.max_videos)
        self.intake = ManifestIntake(node, main, self.catalogue, self.admit, self._seen_again, listeners.starting)
        shares_redis = node.settings.redis_url and "redis" not in node.settings.roles
        self._directory = ManifestDirectory(node, main, self._found_elsewhere) if shares_redis else None
        self._other_bases = OtherBases(main, self.intake.on_derived)
        self.store = VideoStore(node.videos, node.namespace)
        self._listener = PrivateListener(node)
        self._restoring = Background(main, "restoring", 1, 10**6)
        self._fetching = Background(main, "side-files", 4)
        self._comparing = Background(main, "comparing", 2)
        self._purging = Background(main, "purging")
        self.writing = Background(main, "writing", 1, 10_000)
        self._doubts: dict[Video, tuple[ManifestVersion, Verdict]] = {}
        self._compared: set[Video] = set()
        self.videos_dropped = 0

    @property
    def busy(self) -> bool:
        return self.intake.busy or bool(self._restoring.pending or (self._directory and self._directory.busy))

    def restore(self) -> None:
        for identifier in self._to_restore():
            self.restore_one(identifier)

    def _to_restore(self) -> list[str]:
        return self.store.identifiers()[: self._node.settings.max_videos]

    def restore_one(self, identifier: str) -> None:
        self._restoring.run(partial(self.store.load, identifier), partial(self._restored, identifier))

    def _restored(self, identifier: str, version: ManifestVersion | None) -> None:
        if version is None or identifier in self.catalogue.videos:
            return
        if (video := self.catalogue.owner_of(version)) is None or not video.heard:
            for part in self._parts_of(version):
                self.remove(part)
            self._add(identifier, version, "").watched = True

    def on_unknown(self, target: str, client: str) -> None:
        """Looks for the video of something that a viewer was served, and that no known manifest names."""
        self._other_bases.on_unknown(target, client)
        if self._directory:
            self._directory.seek(target, client)

    def _found_elsewhere(self, target: str, client: str) -> None:
        if not self.catalogue.at(target.partition("?")[0]):
            self.intake.on_bypassed(target, client)

    def admit(self, version: ManifestVersion, client: str) -> None:
        now, at_path = time.time(), self.catalogue.at(version.path)
        if version.video is None and at_path:
            return  # a damaged copy does not unseat a good one
        identifier = version.identifier(self._node.namespace)
        video = self.catalogue.owner_of(version) or self.catalogue.videos.get(identifier)
        verdict = changes.judge(video, version, now) if video else Verdict.SAME
        if video and verdict is Verdict.CHANGED:
            self._replace(video, version, client)
        elif video:
            lineage = self._take_version(video, version, client, now)
            self._opened(video, lineage, version, client)
            if verdict is not Verdict.SAME:
                self._doubts[video] = version, verdict
                self._settle_doubts()
        else:
            for superseded in {each for each in at_path if not each.main.periods} | self._parts_of(version):
                self.remove(superseded)
            self._start(version, client)

    def _parts_of(self, version: ManifestVersion) -> set[Video]:
        """Its media playlists that came before it, and were taken for videos of their own."""
        parts = (each for path in version.paths - {version.path} for each in self.catalogue.at(path))
        return {each for each in parts if each.main.target in version.playlist_targets}

    def _start(self, version: ManifestVersion, client: str) -> None:
        video = self._add(version.identifier(self._node.namespace), version, client)
        self._save(video)
        self._opened(video, video.lineages[version.signature], version, client)

    def add_progressive(self, path: str) -> Video:
        """It is not stored, since nothing is learned of it."""
        version = ManifestVersion(path, Blob.of(b""))
        return self._add(version.identifier(self._node.namespace), version, "")

    def _add(self, identifier: str, version: ManifestVersion, client: str) -> Video:
        state = None
        if version.video:
            state = VideoState(identifier, version.video)
            self._configure(state)
        video = Video(identifier, version, state, Ledger() if version.is_progressive else state)
        log.info("%s: %s", version.name, version.obstacle or "ready to prefetch")
        self._take_version(video, version, client, time.time())
        self._other_bases.on_added(version)
        return video

    def _configure(self, state: VideoState) -> None:
        settings = self._node.settings
        state.keyed = partial(without_arguments, names=settings.unkeyed_arguments)
        state.cache.trusted_seconds = min(TRUSTED_SECONDS, settings.cache_idle / 2, settings.default_ttl / 2)

    def reconfigure(self) -> None:
        """The videos stay even if the origin is another, since players go on asking for the same URLs."""
        self.catalogue.max_videos, self.store.origin = self._node.settings.max_videos, self._node.namespace
        for video in self.catalogue:
            if video.state:
                self._configure(video.state)
        self.distrust()  # the cache's keys may have changed

    def _take_version(self, video: Video, version: ManifestVersion, client: str, now: float) -> Lineage:
        before, key = video.lineage_at(version.target), version.signature
        lineage = video.lineages.get(key)
        if before and version.live and before.version.signature == key:
            lineage = before
        elif lineage and version.live and _is_delayed_copy(version, lineage.version, now):
            lineage = video.lineages.get(key := f"{key} {version.target}")
        if lineage is None:
            self._prepare(video, version, before)
            lineage = video.lineages[key] = Lineage(version, now)
            self.catalogue.list_version(video, lineage)
        elif _supersedes(version, lineage.version, now):
            self._prepare(video, version, lineage)
            self.catalogue.unlist_version(video, lineage)
            old, lineage.version = lineage.version, version
            self.catalogue.list_version(video, lineage)
            self._succeed(video, old, version)
        lineage.received = now
        video.bind(version.target, lineage, client)
        if before and before is not lineage and before.version.live and not before.targets:
            lineage.heard, lineage.viewers_target = before.heard, before.viewers_target
            self._succeed(video, before.version, lineage.version)
            self._drop(video, before)
        for abandoned in video.abandoned(now):
            self._succeed(video, abandoned.version, lineage.version)
            self._drop(video, abandoned)
        while surplus := video.surplus(lineage):
            self._drop(video, surplus)
        while other := self.catalogue.surplus(video):
            self.make_room(other)
        self._listeners.listed()
        return lineage

    def _prepare(self, video: Video, version: ManifestVersion, before: Lineage | None) -> None:
        if video.state and version.video:
            known = [before, *video.lineages.values()]
            align(version, (each.version for each in known if each), video.state.cache.placements)
        if version.live:
            video.last_live = version

    def _succeed(self, video: Video, old: ManifestVersion, new: ManifestVersion) -> None:
        assert video.state
        if old.video and new.video and (new.live or new.is_of_playlists):
            self._listeners.updated(video.state, old.video, new.video)
        if video.main is old and new.video:
            if new.side_files != old.side_files:
                video.side_files, video.side_files_due = SideFiles(), 0.0
            video.main, video.state.tiled = new, new.video
            if not new.live or time.time() - video.saved > _LIVE_SAVING_SECONDS:
                self._save(video)

    def _drop(self, video: Video, lineage: Lineage) -> None:
        self.catalogue.unlist_version(video, lineage)
        video.drop(lineage)

    def _seen_again(self, video: Video, lineage: Lineage, target: str, client: str) -> None:
        lineage.received = time.time()
        video.bind(target, lineage, client)
        self._opened(video, lineage, lineage.version, client)

    def _opened(self, video: Video, lineage: Lineage, served: ManifestVersion, client: str) -> None:
        """`served` is what the player got, which may have another token than the version that stands for it."""
        video.heard = time.time()
        if client == NO_VIEWER:
            return
        self._listeners.starting(served)
        self.refresh_side_files(video, video.heard)
        # A multivariant playlist does not tell which token its viewer's media playlists will have.
        if not served.live and not (served.is_multivariant and served.query != ""):
            query = served.query if served.query or lineage.version.query else None
            self._listeners.opened(video, lineage.version, query)

    def _save(self, video: Video) -> None:
        if not video.main.obstacle:
            video.saved = time.time()
            self.writing.run(partial(self.store.save, video.id, video.main))

    def remove(self, video: Video) -> None:
        self.catalogue.remove(video)
        self._doubts.pop(video, None)
        if video.state:
            video.state.is_removed = True
        self.writing.run(partial(self.store.remove, video.id))

    def make_room(self, video: Video) -> None:
        self.videos_dropped += 1
        self.remove(video)

    def _settle_doubts(self) -> None:
        """One comparison at a time for each video, and at most one a second."""
        for video in self._doubts.keys() - self._compared:
            version, verdict = self._doubts.pop(video)
            self._compared.add(video)
            compare = partial(changes.bytes_differ, self._listener, changes.samples_of(video, version, time.time()))
            self._comparing.run(compare, partial(self._settled, video, version, verdict))

    def _settled(self, video: Video, version: ManifestVersion, verdict: Verdict, differ: bool | None) -> None:
        changed = verdict is Verdict.PROBABLY_CHANGED if differ is None else differ
        if changed and self.catalogue.videos.get(video.id) is video:
            self._replace(video, version, "")

    def _replace(self, video: Video, version: ManifestVersion, client: str) -> None:
        log.info("%s: another video has taken its place; its segments are purged", video.main.name)
        versions = [version, *(lineage.version for lineage in video.lineages.values())]
        periods = [period for each in versions for period in each.periods]
        self.remove(video)
        self.purge(SeriesMatcher(periods).matches)
        if version.identifier(self._node.namespace) not in self.catalogue.videos:
            self._start(version, client)

    def purge(self, chosen: Callable[[str], bool]) -> None:
        """`chosen` is given URLs as manifests have them."""
        namespace = self._node.namespace

        def is_chosen(key: str) -> bool:
            return key.startswith(namespace) and chosen(EDGE + key.removeprefix(namespace))

        purge = partial(cache_files.purge, self._node.cache, is_chosen, time.time())
        self._purging.run(purge, lambda _: self.distrust())

    def distrust(self) -> None:
        for video in self.catalogue:
            if video.ledger:
                video.ledger.cache.distrust()
        self._listeners.distrusted()

    def refresh_side_files(self, video: Video, now: float) -> None:
        version = video.main

        def loaded(files: SideFiles) -> None:
            if files != video.side_files:
                log.info("%s: side files: %s", version.name, files)
            if video.main.side_files == version.side_files:
                video.side_files = files
                video.side_files_due = time.time() + (
                    _SIDE_FILES_RETRY_SECONDS if files.problem else _SIDE_FILES_SECONDS
                )

        if now >= video.side_files_due and version.side_files[0] and not version.viewport_obstacle:
            video.side_files_due = now + _SIDE_FILES_SECONDS
            self._fetching.run(partial(load_side_files, self._listener, version, video.side_files), loaded)

    def tidy(self, now: float) -> None:
        self.intake.tidy(now)
        if self._directory:
            self._directory.tidy(self.catalogue, now)
        if not self._comparing.pending:
            self._compared.clear()
        self._settle_doubts()


def _is_delayed_copy(new: ManifestVersion, old: ManifestVersion, now: float) -> bool:
    moves = (changes.renumbering(new, old, now), changes.renumbering(old, new, now))
    return any(moved and moved.is_shifted for moved in moves)


def _supersedes(new: ManifestVersion, old: ManifestVersion, now: float) -> bool:
    """Of two versions with one signature. A copy that some cache upstream has kept too long does not."""
    if new.video is None or old.video is None:
        return False
    if (moved := changes.renumbering(new, old, now) if new.live else None) and moved.went_back and not moved.is_shifted:
        return new.video.manifest.availability_start_time != old.video.manifest.availability_start_time
    if new.is_of_playlists:
        return new.live and not 0 < changes.segments_behind(new, old) <= changes.STALE_SEGMENTS
    has_moved_on = new.live and (new.query is None or timing_of(new.video) != timing_of(old.video))
    return (
        has_moved_on
        or _without_queries(new.side_files) != _without_queries(old.side_files)
        or new.obstacle != old.obstacle
    )


def _without_queries(urls: tuple[str | None, ...]) -> list[str]:
    return [(url or "").partition("?")[0] for url in urls]
