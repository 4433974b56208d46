"""Fetching the indexes of tiles that are each one file."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import request_for
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from tiled_dash.mpd.index import MAX_INDEX_BYTES, indexed
from tiled_dash.mpd.segments import SegmentBase

MOST_INDEXES = 4096
_MOST_BYTES = 6 * 2**20  # of all together: half a million segments
_AT_ONCE = 32


def are_too_large(files: Sequence[SegmentBase]) -> bool:
    size = sum(abs(file.index_range[1] - file.index_range[0]) for file in files)
    return len(files) > MOST_INDEXES or size > _MOST_BYTES


def with_fetched_indexes(listener: PrivateListener, version: ManifestVersion) -> ManifestVersion:
    assert version.video
    files = indexed(version.video.manifest)

    def fetch(file: SegmentBase) -> bytes:
        if (request := request_for((file.url, file.index_range))) is None or not request[1]:
            raise ViewaheadError("it is not a closed range of a file on the origin")
        document = listener.fetch(request[0], MAX_INDEX_BYTES, {"Range": request[1]})
        if document.status != 206:
            raise ViewaheadError(f"the origin answered {document.status}")
        return document.body

    try:
        if are_too_large(files):
            raise ViewaheadError(f"the limit is {MOST_INDEXES} indexes of {_MOST_BYTES // 2**20} MiB together")
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return ManifestVersion.read(version.target, version.manifest, list(pool.map(fetch, files)))
    except ViewaheadError as error:
        return ManifestVersion.refused(version.target, f"an index of its tiles cannot be had: {error}")
