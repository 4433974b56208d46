"""Finding the manifest of a viewer who came over from another node, through the Redis that the nodes share.

Under a digest of how a track's paths start, Redis holds the way from there to the manifest, such as `../manifest.mpd`.
What the two paths have in common, a signed folder included, and any query come from the viewer's own request.
"""

import hashlib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from os.path import commonprefix
from string import digits
from typing import cast
from urllib.parse import unquote

import redis
from cachetools import TTLCache

from edge_app.chain import broker
from edge_app.node import EDGE, Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from tiled_dash.credentials import masked, may_hold_credentials
from tiled_dash.presentation.segments import FileRanges, SegmentTemplate
from tiled_dash.urls import resolve, with_query
from tiled_dash.video import Track

_KEPT_SECONDS = 86400  # a viewer may pause on one node, and go on at another
_ANNOUNCE_SECONDS = 300.0  # again, since a Redis that restarts is empty
_WATCHED_SECONDS = 30.0
_SEEK_SECONDS = 2.0  # between look-ups for paths that are alike
_RETRY_SECONDS = 30.0  # for a manifest that the node could not fetch
_MOST_SOUGHT = 256  # at a time, so that files of no video cost little
_MOST_TRACKS, _MOST_STARTS = 4096, 16
_DIGITS = re.compile("[0-9]+")


class ManifestDirectory:
    def __init__(self, node: Node, main: MainThread, on_found: Callable[[str, str], None]) -> None:
        """`on_found` is told a manifest's target, and the client who is playing it."""
        self._node, self._on_found = node, on_found
        self._client = broker.connect(node.redis_url)
        self._announcing = Background(main, "announcing", 1, 256)
        self._seeking = Background(main, "seeking", 1, _MOST_SOUGHT)
        self._announced: TTLCache[tuple[str, str], bool] = TTLCache(math.inf, _ANNOUNCE_SECONDS)
        self._sought: TTLCache[str, bool] = TTLCache(_MOST_SOUGHT, _SEEK_SECONDS)
        self._found: TTLCache[str, bool] = TTLCache(math.inf, _RETRY_SECONDS)

    @property
    def busy(self) -> bool:
        return bool(self._seeking.pending)

    def seek(self, target: str, client: str) -> None:
        """Looks for the manifest of a file that a viewer was served, and that is of no video that the node knows."""
        folder, _, name = target.partition("?")[0].rpartition("/")
        alike = f"{folder}/{_DIGITS.sub('', name)}"
        if alike not in self._sought and len(self._sought) < _MOST_SOUGHT:
            self._sought[alike] = True
            self._seeking.run(partial(self._look_up, target), partial(self._looked_up, client))

    def _look_up(self, target: str) -> str | None:
        path, _, query = target.partition("?")
        starts = list(islice(_possible_starts(path), _MOST_STARTS))
        with suppress(redis.RedisError, ValueError):  # the dispatcher reports a Redis that is away
            ways = cast(list[bytes | None], self._client.mget([self._key(start) for start in starts]))
            for start, way in zip(starts, ways, strict=True):
                if way and (url := resolve(EDGE + start, way.decode())).startswith(f"{EDGE}/"):
                    return with_query(url.removeprefix(EDGE), query if way.endswith(b"?") else "")
        return None

    def _looked_up(self, client: str, target: str | None) -> None:
        if target and target not in self._found:
            self._found[target] = True
            self._on_found(target, client)

    def tidy(self, videos: Iterable[Video], now: float) -> None:
        """Announces the videos that are being watched here."""
        for video in videos:
            if now - video.heard < _WATCHED_SECONDS and not video.main.obstacle:
                name = video.id, video.main.signature
                if name not in self._announced:
                    self._announced[name] = True
                    self._announcing.run(partial(self._announce, video.main), partial(self._was_announced, name))

    def _announce(self, version: ManifestVersion) -> bool:
        tracks = islice((track for period in version.periods for track in period.tracks), _MOST_TRACKS)
        starts = {start.removeprefix(EDGE) for start in map(_start_of, tracks) if start.startswith(f"{EDGE}/")}
        with suppress(redis.RedisError), self._client.pipeline(transaction=False) as pipeline:
            for start in starts:
                if not may_hold_credentials(way := _way(start, version.path)):
                    # The mark says that the manifest was asked for with a query, but not with which.
                    pipeline.set(self._key(start), way + "?" * ("?" in version.target), ex=_KEPT_SECONDS)
            pipeline.execute()
            return True
        return False

    def _was_announced(self, name: tuple[str, str], succeeded: bool) -> None:
        if not succeeded:
            self._announced.pop(name, None)

    def _key(self, start: str) -> str:
        """Masked, so that it is the same for viewers whose folders are signed."""
        digest = hashlib.sha256(repr((self._node.namespace, unquote(masked(start)))).encode()).hexdigest()
        return f"{broker.NAMESPACE}:manifest-of:{digest[:32]}"


def _start_of(track: Track) -> str:
    """What all the track's URLs start with, up to a number."""
    segments = track.segments
    if isinstance(segments, SegmentTemplate):
        start = segments.literals[0]
    elif isinstance(segments.addresses, FileRanges):
        start = segments.addresses.url
    else:
        start = commonprefix([address.url for address in segments.addresses])  # noqa: RUF071 - by characters
    return start.partition("?")[0].rstrip(digits)


def _possible_starts(path: str) -> Iterator[str]:
    """What `_start_of` may give for a track with this path, the longest first."""
    yield path.rstrip(digits)
    yield from reversed([path[: number.start()] for number in _DIGITS.finditer(path)])
    yield path[: path.rfind("/") + 1]


def _way(start: str, path: str) -> str:
    """The path as a relative reference."""
    shared = commonprefix([start, path]).rfind("/") + 1  # noqa: RUF071 - by characters
    return "./" + "../" * start.count("/", shared) + path[shared:]
