"""From a manifest's bytes to a video. Nothing that follows viewers or plans for them knows the format."""

from collections.abc import Sequence

from tiled_dash.mpd import read_manifest
from tiled_dash.mpd.index import with_indexes
from tiled_dash.video import TiledVideo


def read_video(
    content: bytes,
    url: str,
    indexes: Sequence[bytes] = (),
    *,
    earlier: TiledVideo | None = None,
    with_next_segment: bool = False,
) -> TiledVideo:
    """`indexes` holds the index of each file that `indexed` lists. The options are those of `read_manifest`."""
    manifest = read_manifest(content, url, earlier.manifest if earlier else None, with_next_segment=with_next_segment)
    return TiledVideo(with_indexes(manifest, indexes) if indexes else manifest, earlier)
