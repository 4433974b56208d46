"""Fetching the indexes of tiles that are each one file."""

from concurrent.futures import ThreadPoolExecutor

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import request_for
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from tiled_dash.mpd.index import MAX_INDEX_BYTES, MOST_BYTES_OF_INDEXES, MOST_INDEXES, are_too_large, indexed
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.segments import SegmentBase

_AT_ONCE = 32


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
            raise ViewaheadError(
                f"the limit is {MOST_INDEXES} indexes of {MOST_BYTES_OF_INDEXES // 2**20} MiB together"
            )
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return version.with_indexes(list(pool.map(fetch, files)))
    except ManifestError as error:
        return ManifestVersion.refused(version.target, str(error))
    except ViewaheadError as error:
        return ManifestVersion.refused(version.target, f"an index of its tiles cannot be had: {error}")
