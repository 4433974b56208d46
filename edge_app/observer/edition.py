"""A manifest as it was served once, and what the edge makes of it."""

import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from edge_app.chain.messages import Blob, pack
from edge_app.node import EDGE
from tiled_dash.errors import ManifestError
from tiled_dash.mpd.index import indexed
from tiled_dash.url_map import UrlMap
from tiled_dash.video import TiledVideo, read_video


@dataclass(frozen=True, eq=False)
class Edition:
    target: str
    """The path and query that it was asked for by."""
    blob: Blob
    video: TiledVideo | None = None
    urls: UrlMap | None = None
    obstacle: str | None = None
    """Why nothing of it can be prefetched."""
    indexes: Blob | None = None
    """Those of its SegmentBase files, once they are fetched."""

    @classmethod
    def read(cls, target: str, manifest: bytes, indexes: Sequence[bytes] = ()) -> "Edition":
        try:
            video = read_video(manifest, EDGE + target, indexes)
        except ManifestError as error:
            return cls.refused(target, str(error))
        urls, obstacle = UrlMap(video), video.obstacle
        if video.playable_stages and not any(folder.startswith(f"{EDGE}/") for folder in urls.folders):
            obstacle = "elsewhere: its segments are on another server than the origin, so players bypass the edge"
        return cls(target, Blob.of(manifest), video, urls, obstacle, Blob.of(pack(indexes)) if indexes else None)

    @classmethod
    def refused(cls, target: str, cause: str) -> "Edition":
        return cls(target, Blob.of(b""), obstacle=f"unparsed: {cause}")

    @property
    def manifest(self) -> bytes:
        return zlib.decompress(self.blob.packed)

    @property
    def lacks_indexes(self) -> bool:
        return bool(self.video and not self.indexes and indexed(self.video.manifest))

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def fingerprint(self) -> str:
        return self.video.fingerprint if self.video else ""

    @property
    def live(self) -> bool:
        return bool(self.video and self.video.manifest.live)

    @property
    def folders(self) -> set[str]:
        return self.urls.folders if self.urls else set()

    @property
    def query(self) -> str:
        """What its segments' URLs carry: a token for one viewer, perhaps."""
        stages = (self.video.tiled_stages or self.video.playable_stages) if self.video else ()
        return stages[0].query if stages else ""

    @property
    def viewport_obstacle(self) -> str | None:
        """Why no viewport can be read from its players' requests."""
        return self.obstacle or (self.video.viewport_obstacle if self.video else None)

    @property
    def side_files(self) -> tuple[str | None, str | None]:
        return (self.video.manifest.sfd_url, self.video.manifest.vosm_url) if self.video else (None, None)

    @property
    def weight(self) -> int:
        """Tracks and listed addresses, which is what its memory grows with."""
        return len(self.urls) if self.urls else 1

    def identifier(self, origin: str) -> str:
        """The same on every node that serves this video."""
        facts = [origin, self.path, self.fingerprint, sorted(self.folders)[:1] if self.live else ()]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
