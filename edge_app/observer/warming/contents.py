"""What there is to warm of a video: every track's files, in the order in which they play."""

import heapq
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from edge_app.nginx.nginx_config import LEADING_BYTES
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node
from edge_app.observer.manifests.indexes import with_fetched_indexes
from edge_app.observer.manifests.playlists import with_fetched_playlists
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from tiled_dash.credentials import masked
from tiled_dash.mpd.index import indexed
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.segments import Address
from tiled_dash.video import Track

_SMALL_FILE_BYTES = 2000  # an initialization segment; also what NGINX's header and the disk's blocks add to any file
_INSTANT = 0.002  # seconds, so that a segment which starts just at the end is left out


class Part(NamedTuple):
    start: float
    address: Address
    stated_size: float
    track: Track | None = None
    """None unless it is a media segment."""


def read_whole(node: Node, target: str) -> ManifestVersion:
    """The manifest with its indexes or media playlists. Raises ViewaheadError if its segments cannot be warmed."""
    listener = PrivateListener(node)
    try:
        status, _, body = listener.fetch(target, MAX_MANIFEST_BYTES, {"User-Agent": "Viewahead"})
    except ViewaheadError as error:
        raise ViewaheadError(f"the manifest cannot be had: {error}") from None
    if status != 200:
        raise ViewaheadError(f"the origin answers {status} for the manifest")
    version = ManifestVersion.read(target, point_at_edge(body, node.origin))
    if version.is_multivariant:
        version = with_fetched_playlists(node, version, {})
    elif version.lacks_indexes:
        version = with_fetched_indexes(listener, version)
    if version.live:
        raise ViewaheadError("it is live: segments to come do not exist yet, and are prefetched as viewers near them")
    if missing := [each for each, text in version.playlists.items() if not text]:
        raise ViewaheadError(f"its media playlist {masked(missing[0])} cannot be had")
    if version.obstacle:
        raise ViewaheadError(version.obstacle)
    return version


class Contents:
    def __init__(self, version: ManifestVersion, seconds: float | None) -> None:
        """Of the first `seconds`, or of all."""
        tracks = (track for period in version.periods for track in period.tracks)
        self._segments = {track: own for track in tracks if (own := _segments_within(track, seconds))}
        self._headers = dict.fromkeys(_headers_of(version, list(self._segments)))
        self.tracks = len(self._segments)
        self.files = len(self._headers) + sum(map(len, self._segments.values()))
        self.stated_bytes = sum(_bytes_of(track, own) for track, own in self._segments.items())

    def __iter__(self) -> Iterator[Part]:
        """Made as they are needed, since a film may have a million."""
        yield from (Part(0.0, address, _SMALL_FILE_BYTES) for address in self._headers)
        yield from heapq.merge(*map(self._parts_of, self._segments), key=attrgetter("start"))

    def _parts_of(self, track: Track) -> Iterator[Part]:
        for index in self._segments[track]:
            if address := track.address(index):
                yield Part(track.start(index), address, _bytes_of(track, range(index, index + 1)), track)

    def bytes_on_disk(self, media_bytes: float) -> float:
        return media_bytes + self.files * _SMALL_FILE_BYTES


def _segments_within(track: Track, seconds: float | None) -> range:
    every = track.segment_indices
    if seconds is None or seconds > track.start(every[-1]):
        return every
    if seconds <= track.start(every.start):
        return range(0)
    return range(every.start, track.segment_index_at(seconds - _INSTANT) + 1)


def _bytes_of(track: Track, segments: range) -> float:
    """As the manifest has it."""
    first, last = track.address(segments[0]), track.address(segments[-1])
    if first and last and first.url == last.url and first.byte_range and last.byte_range:
        return max(1, last.byte_range[1] - first.byte_range[0] + 1)
    seconds = track.start(segments[-1]) + track.duration(segments[-1]) - track.start(segments[0])
    return max(1, track.representation.bandwidth / 8 * seconds)


def _headers_of(version: ManifestVersion, tracks: list[Track]) -> Iterator[Address]:
    """What players read before any segment."""
    assert version.stated
    for file in indexed(version.stated):
        yield Address(file.url, (0, LEADING_BYTES - 1))
        yield Address(file.url, file.index_range)
    yield from filter(None, (track.representation.initialization for track in tracks))
