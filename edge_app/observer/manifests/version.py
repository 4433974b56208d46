"""A manifest as it was served once, and what the edge makes of it."""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from edge_app.chain.messages import Blob, pack
from edge_app.monitoring.names import readable_name
from edge_app.node import EDGE
from tiled_dash.credentials import masked
from tiled_dash.mpd.index import indexed, with_indexes
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import Manifest
from tiled_dash.presentation.segments import ByteRange
from tiled_dash.reading import read_video
from tiled_dash.series import SeriesMatcher, series_of, uniform_query
from tiled_dash.url_map import LocatedSegment, UrlMap
from tiled_dash.video import TiledPeriod, TiledVideo

_ELSEWHERE = "elsewhere: its segments are on another server than the origin, so players bypass the edge"


@dataclass(frozen=True, eq=False)
class ManifestVersion:
    target: str
    """The path and query that it was asked for by."""
    blob: Blob
    video: TiledVideo | None = None
    urls: UrlMap | None = None
    obstacle: str | None = None
    """Why nothing of it can be prefetched."""
    indexes: Blob | None = None
    """Those of its SegmentBase files, once they are fetched."""
    stated: Manifest | None = None
    """What the manifest itself says, without those indexes."""
    playlists: Mapping[str, bytes] = field(default_factory=dict)
    """The texts of its media playlists by their targets, once they are fetched. Empty for one that was refused."""

    @classmethod
    def read(
        cls, target: str, manifest: bytes, indexes: Sequence[bytes] = (), earlier: "ManifestVersion | None" = None
    ) -> "ManifestVersion":
        """An `earlier` version only saves work."""
        try:
            video = read_video(
                manifest, EDGE + target, earlier=earlier.video if earlier else None, with_next_segment=True
            )
            version = cls._of(target, Blob.of(manifest), video)
            if indexes and version.playlist_targets:
                return version.with_playlists(dict(zip(version.playlist_targets, indexes, strict=False)))
            return version.with_indexes(indexes) if indexes else version
        except ManifestError as error:
            return cls.refused(target, str(error))

    @classmethod
    def _of(cls, target: str, blob: Blob, video: TiledVideo) -> "ManifestVersion":
        urls, obstacle = UrlMap(video), video.obstacle
        if video.playable_periods and not any(folder.startswith(f"{EDGE}/") for folder in urls.folders):
            obstacle = _ELSEWHERE
        return cls(target, blob, video, urls, obstacle, stated=video.manifest)

    def with_indexes(self, indexes: Sequence[bytes]) -> "ManifestVersion":
        """With the segments that its files' own indexes list. Raises ManifestError."""
        assert self.stated
        version = self._of(self.target, self.blob, TiledVideo(with_indexes(self.stated, indexes)))
        return replace(version, indexes=Blob.of(pack(indexes)), stated=self.stated)

    def with_playlists(self, texts: Mapping[str, bytes]) -> "ManifestVersion":
        """With the segments that its media playlists list."""
        assert self.stated
        ordered = [texts.get(url.removeprefix(EDGE), b"") for url in self.stated.playlist_urls]
        try:
            video = read_video(self.manifest, EDGE + self.target, ordered, earlier=self.video)
        except ManifestError as error:
            return self.refused(self.target, str(error))
        version = self._of(self.target, self.blob, video)
        playlists = {target: texts.get(target, b"") for target in self.playlist_targets}
        obstacle = version.obstacle if playlists else _ELSEWHERE
        return replace(
            version, obstacle=obstacle, indexes=Blob.of(pack(ordered)), stated=self.stated, playlists=playlists
        )

    @classmethod
    def refused(cls, target: str, cause: str) -> "ManifestVersion":
        return cls(target, Blob.of(b""), obstacle=f"unparsed: {' '.join(map(masked, cause.split(' ')))}")

    @property
    def manifest(self) -> bytes:
        return zlib.decompress(self.blob.packed)

    @property
    def lacks_indexes(self) -> bool:
        return bool(self.video and not self.indexes and indexed(self.video.manifest))

    @property
    def is_multivariant(self) -> bool:
        return bool(self.stated and self.stated.playlist_urls)

    @property
    def is_of_playlists(self) -> bool:
        return bool(self.stated and not self.stated.has_clock)

    @cached_property
    def playlist_targets(self) -> tuple[str, ...]:
        """Of the media playlists that it names under the origin."""
        urls = self.stated.playlist_urls if self.stated else ()
        return tuple(url.removeprefix(EDGE) for url in urls if url.startswith(f"{EDGE}/"))

    @cached_property
    def paths(self) -> frozenset[str]:
        """Of all the documents that it is made of."""
        return frozenset(target.partition("?")[0] for target in (self.target, *self.playlist_targets))

    @cached_property
    def offer(self) -> list[tuple[str, int, str, int]]:
        """What the manifest itself says of its Representations."""
        periods = self.stated.periods if self.stated else ()
        return [(each.id, each.bandwidth, each.codecs, each.width) for own in periods for each in own.representations]

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @cached_property
    def name(self) -> str:
        """The path as it may be shown and logged."""
        return masked(self.path)

    @cached_property
    def readable_name(self) -> str:
        """The path as the dashboard shows it."""
        return readable_name(self.path)

    @property
    def live(self) -> bool:
        return bool(self.video and self.video.manifest.live)

    @property
    def folders(self) -> set[str]:
        return self.urls.folders if self.urls else set()

    @property
    def periods(self) -> tuple[TiledPeriod, ...]:
        return self.video.playable_periods if self.video else ()

    @cached_property
    def query(self) -> str | None:
        """What all its segments' URLs carry: a token for one viewer, perhaps. None if each has a query of its own."""
        return uniform_query(self.periods)

    @cached_property
    def content(self) -> frozenset[str]:
        """The series of segments that make it this video, and not the adverts around it."""
        periods = (self.video.tiled_periods if self.video else ()) or self.periods
        if not self.live:
            lengths: dict[str, float] = {}
            for period in periods:
                series = series_of(period.timing_track)
                lengths[series] = (
                    lengths.get(series, 0.0) + len(period.timing_track.segment_indices) * period.segment_duration
                )
            periods = tuple(
                period for period in periods if lengths[series_of(period.timing_track)] == max(lengths.values())
            )
        return frozenset(series_of(track) for period in periods for track in period.tracks)

    @cached_property
    def series(self) -> SeriesMatcher:
        return SeriesMatcher(self.periods)

    @cached_property
    def signature(self) -> str:
        """The same for versions that differ only in a token or, if live, in how far they have got."""
        if self.video is None:
            return ""
        facts: list[object] = [sorted(self.content) if self.live else self.video.fingerprint]
        if self.live:
            facts.append(sorted({series_of(period.timing_track) for period in self.periods}))
        if self.query is None:
            facts.append(self.target if self.live else self.blob.digest)
        if self.is_of_playlists and not self.live:
            facts.append(self._listing())
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def _listing(self) -> list[object]:
        """Every segment's address, with its query only if that is its own."""
        tracks = (track for period in self.periods for track in period.tracks)
        addresses = (track.segments.address(at) for track in tracks for at in range(len(track.segment_indices)))
        return [(url if self.query is None else url.partition("?")[0], span) for url, span in addresses]

    def locate(self, url: str, byte_range: ByteRange | None) -> LocatedSegment | None:
        """A token is always spelt out, so that no viewer's prefetches can take the one that this version came with."""
        located = self.urls.locate(url, byte_range) if self.urls else None
        return located._replace(query=self.query) if located and located.query is None and self.query else located

    @property
    def is_progressive(self) -> bool:
        """Whether it stands for a file that is played without any manifest."""
        return self.video is None and self.obstacle is None

    @property
    def viewport_obstacle(self) -> str | None:
        """Why no viewport can be read from its players' requests."""
        return self.obstacle or (self.video.viewport_obstacle if self.video else None)

    @property
    def side_files(self) -> tuple[str | None, str | None]:
        return (self.video.manifest.sfd_url, self.video.manifest.vosm_url) if self.video else (None, None)

    @property
    def weight(self) -> int:
        return max(1, self.video.manifest.weight) if self.video else 1

    def identifier(self, origin: str) -> str:
        """For a video first known by this version. It is the same on every node."""
        fingerprint = self.video.fingerprint if self.video else ""
        facts = [origin, self.path, fingerprint, sorted(self.folders)[:1] if self.live else ()]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
