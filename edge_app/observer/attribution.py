"""Which video a line counts for, where it is not one that viewers are followed by."""

from collections import deque

from edge_app.file_kinds import is_named_as_manifest
from edge_app.nginx.request_log import BUNDLE_PATH, LineKind, Request
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.video import Video

_PATIENCE_SECONDS = 3.0
_MANIFEST_PATIENCE_SECONDS = 30.0  # hundreds of new ones at once take this long to read


class Attribution:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._touched: set[Video] = set()
        # The first request for a manifest ends before its video is known.
        self._unplaced: deque[Request] = deque(maxlen=256)
        self._unread_manifests: deque[Request] = deque(maxlen=2048)

    def take(self, request: Request) -> None:
        if video := self._video_of(request):
            size = request.fetched if request.kind == LineKind.FETCHED else request.sent
            video.metrics.note(request, (request.seconds,), size)
            self._touched.add(video)
        elif request.status == 200 and is_named_as_manifest(request.target):
            self._unread_manifests.append(request)
        else:
            self._unplaced.append(request)

    def _video_of(self, request: Request) -> Video | None:
        target = request.target
        if found := self._catalogue.locate(target, request.byte_range):
            return found.video
        videos = self._catalogue.at(target.partition("?")[0].removeprefix(BUNDLE_PATH))
        return next((video for video in videos if video.lineage_at(target)), videos[0]) if videos else None

    def take_touched(self) -> set[Video]:
        """The videos that got a line since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def retry(self, now: float) -> None:
        waiting = [request for request in self._unplaced if now - request.ended < _PATIENCE_SECONDS]
        waiting += [request for request in self._unread_manifests if now - request.ended < _MANIFEST_PATIENCE_SECONDS]
        self._unplaced.clear()
        self._unread_manifests.clear()
        for request in waiting:
            self.take(request)
