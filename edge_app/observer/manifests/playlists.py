"""Making one video of a multivariant playlist and its media playlists, which players fetch and which change apart."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from cachetools import FIFOCache

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE, Node, request_for
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from tiled_dash.hls import text as hls
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES

_AT_ONCE = 16
_MOST_OPENED = 16_384  # media playlists' URLs
_MOST_WAITING = 1024  # for one video

_Taker = Callable[[ManifestVersion, str], None]
"""Is told of a version, and of the client who fetched it."""


class MediaText(NamedTuple):
    """A media playlist as a viewer was served it."""

    target: str
    text: bytes

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]


class PlaylistIntake:
    """A media playlist that belongs to no known multivariant one is a video of its own."""

    def __init__(self, node: Node, main: MainThread, catalogue: Catalogue, on_read: _Taker) -> None:
        self._node, self._catalogue, self._on_read = node, catalogue, on_read
        # Apart, so that a slow origin never delays the reading of an update.
        self._reading = Background(main, "reading-playlists")
        self._fetching = Background(main, "fetching-playlists", 4)
        self._opened = FIFOCache[str, ManifestVersion](_MOST_OPENED)
        """The multivariant playlists that viewers lately had, by the targets of their media playlists."""
        self._waiting: dict[str, dict[tuple[str, str], Callable[[], None]]] = {}
        """One job at a time for each video's path. What comes meanwhile waits, by its target and client."""

    @property
    def busy(self) -> bool:
        return bool(self._reading.pending or self._fetching.pending)

    def take_multivariant(self, stated: ManifestVersion, client: str) -> None:
        """Fetches its media playlists, unless the video is known: a viewer's own will then tell of any change."""
        self._opened.update(dict.fromkeys(stated.playlist_targets, stated))
        if self._must_wait(stated.path, (stated.target, client), partial(self.take_multivariant, stated, client)):
            return
        known = (each.version for video in self._catalogue.at(stated.path) for each in video.lineages.values())
        if not any(_offer_the_same(stated, version) for version in known):
            self._assemble(stated, {}, client)

    def take_media(self, media: MediaText, client: str) -> None:
        if hls.is_of_key_frames(media.text):
            return
        opened, naming = self._opened.get(media.target), self._naming(media, client)
        path = opened.path if opened else naming[0][1].version.path if naming else media.path
        if self._must_wait(path, (media.target, client), partial(self.take_media, media, client)):
            return
        for video, lineage in naming:
            if update := _as_update_of(lineage.version, media):
                self._update(video, lineage, update, client)
                return
        if opened and not any(media.target in lineage.version.playlist_targets for _, lineage in naming):
            self._assemble(opened, {media.target: media.text}, client)
        else:
            self._read_alone(media, client, was_named=bool(naming))

    def _read_alone(self, media: MediaText, client: str, *, was_named: bool) -> None:
        def take(version: ManifestVersion, client: str) -> None:
            if not was_named and self._naming(media, client):  # its video has been restored meanwhile
                self.take_media(media, client)
            else:
                self._on_read(version, client)

        self._run(self._reading, media.path, partial(ManifestVersion.read, *media), take, client)

    def _naming(self, media: MediaText, client: str) -> list[tuple[Video, Lineage]]:
        """The multivariant versions with a playlist at this path: the client's own first, then the latest."""
        opened = self._opened.get(media.target)
        versions = [each for each in self._catalogue.versions_at(media.path) if each[1].version.path != media.path]
        if opened:
            versions = [each for each in versions if _offer_the_same(opened, each[1].version)]
        return sorted(versions, key=lambda each: each[0].lineage_at(each[0].target_of(client) or "") is not each[1])

    def _update(self, video: Video, lineage: Lineage, update: MediaText, client: str) -> None:
        version = lineage.version
        held = version.playlists[update.target]
        if update.text == held:
            lineage.received = video.heard = time.time()
            video.bind(version.target, lineage, client)
        elif held and hls.has_ended(held) != hls.has_ended(update.text):
            # A broadcast has ended or begun, in the renditions that nobody plays too.
            self._assemble(version, {update.target: update.text}, client)
        else:
            texts = {**version.playlists, update.target: update.text}
            self._run(self._reading, version.path, partial(version.with_playlists, texts), self._on_read, client)

    def _assemble(self, stated: ManifestVersion, served: Mapping[str, bytes], client: str) -> None:
        def take(version: ManifestVersion, client: str) -> None:
            # Once for each time that it is opened, even if the catalogue does not keep what came of it.
            for target in stated.playlist_targets:
                self._opened.pop(target, None)
            self._on_read(version, client)

        self._run(
            self._fetching, stated.path, partial(with_fetched_playlists, self._node, stated, served), take, client
        )

    def _must_wait(self, path: str, key: tuple[str, str], again: Callable[[], None]) -> bool:
        if (waiting := self._waiting.get(path)) is not None and len(waiting) < _MOST_WAITING:
            waiting[key] = again
        return waiting is not None

    def _run(
        self, queue: Background, path: str, read: Callable[[], ManifestVersion], take: _Taker, client: str
    ) -> None:
        def was_read(version: ManifestVersion) -> None:
            waiting = self._waiting.pop(path, {})
            take(version, client)
            for again in waiting.values():
                again()

        if queue.run(read, was_read):
            self._waiting.setdefault(path, {})

    def tidy(self) -> None:
        if not self.busy:
            self._waiting.clear()  # of a job that failed


def with_fetched_playlists(node: Node, stated: ManifestVersion, served: Mapping[str, bytes]) -> ManifestVersion:
    """Those that are not among the `served` are fetched."""
    missing = [target for target in stated.playlist_targets if target not in served]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        fetched = dict(zip(missing, pool.map(partial(_fetch, node), missing), strict=True))
    return stated.with_playlists({**fetched, **served})


def _fetch(node: Node, target: str) -> bytes:
    """Empty if it cannot be had without a viewer's credentials. It is then read when a viewer fetches it."""
    with suppress(ViewaheadError):
        if request_for((EDGE + target, None)):
            status, _, body = PrivateListener(node).fetch(target, MAX_MANIFEST_BYTES, {"User-Agent": "Viewahead"})
            if status == 200 and hls.is_media_playlist(body):
                return point_at_edge(body, node.origin)
    return b""


def _offer_the_same(stated: ManifestVersion, known: ManifestVersion) -> bool:
    """Whether they are one multivariant playlist, but for any tokens."""
    return stated.path == known.path and stated.offer == known.offer


def _as_update_of(version: ManifestVersion, media: MediaText) -> MediaText | None:
    """The playlist as it belongs in this version, if it does. No version holds the tokens of two viewers."""
    is_named = media.target in version.playlists
    alike = [target for target in version.playlists if target.partition("?")[0] == media.path]
    if not is_named and len(alike) != 1:
        return None
    target = media.target if is_named else alike[0]
    held = version.playlists[target]
    if media.text == held:
        return MediaText(target, held)
    # Under another query it may be another video.
    if not is_named and hls.listed_paths(media.text).isdisjoint(hls.listed_paths(held)):
        return None
    queries = hls.listed_queries(media.text)
    if len(queries) == 1 and version.periods and version.query is not None:
        # Each viewer's prefetches take the query of their own requests.
        return MediaText(target, hls.with_listed_query(media.text, queries.pop(), version.query.encode()))
    is_for_this_url = "?" in target or not version.periods or queries <= {b""} or queries & hls.listed_queries(held)
    return media if is_named and is_for_this_url else None
