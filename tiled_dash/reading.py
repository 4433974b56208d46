"""From a manifest's bytes to a video. Nothing that follows viewers or plans for them knows the format."""

from collections.abc import Sequence

from tiled_dash.hls.reader import read_playlists
from tiled_dash.hls.text import is_playlist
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
    """`indexes` holds the index of each file that `indexed` lists, or the text of each of the `playlist_urls`.

    The options are those of `read_manifest`.
    """
    if is_playlist(content):
        return TiledVideo(read_playlists(content, url, indexes, earlier.manifest if earlier else None))
    manifest = read_manifest(content, url, earlier.manifest if earlier else None, with_next_segment=with_next_segment)
    return TiledVideo(with_indexes(manifest, indexes) if indexes else manifest, earlier)
