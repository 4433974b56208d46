"""What a viewer's request for a media playlist tells: that a live rendition is played, or that they move to another."""

from collections import deque
from collections.abc import Callable

from edge_app.nginx.request_log import Request
from edge_app.node import EDGE
from edge_app.observer.live.playlist_polls import PlaylistPolls
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from prediction.following.engine import Engine
from prediction.following.session import ViewerSession
from tiled_dash.video import Track

_EARLY_SECONDS = 3.0


class PlaylistRequests:
    def __init__(
        self,
        engine: Engine,
        manifests: ManifestTracker,
        polls: PlaylistPolls,
        session_of: Callable[[Video, Request], ViewerSession | None],
    ) -> None:
        self._engine, self._manifests, self._polls, self._session_of = engine, manifests, polls, session_of
        # The first request for a playlist ends before its video is known.
        self._early: deque[Request] = deque(maxlen=256)

    def take(self, request: Request, now: float) -> None:
        """For any reply that is no segment."""
        if request.status not in (200, 206, 304) or not self._engine.prefetches:
            return
        for video, lineage in self._manifests.catalogue.versions_at(request.target.partition("?")[0]):
            if track := _track_listed_at(lineage.version, request.target):
                if lineage.version.live:
                    self._polls.on_polled(video, request.target, track.segments.timeline.usual_duration, now)
                if session := self._session_of(video, request):
                    self._engine.on_playlist_request(session, track, request.ended, now)
                return
        if self._manifests.busy:
            self._early.append(request)

    def retry(self, now: float) -> None:
        waiting = [request for request in self._early if now - request.ended < _EARLY_SECONDS]
        self._early.clear()
        for request in waiting:
            self.take(request, now)


def _track_listed_at(version: ManifestVersion, target: str) -> Track | None:
    if not version.is_of_playlists:
        return None
    tracks = {track.representation.playlist_url: track for period in version.periods for track in period.tracks}
    path = EDGE + target.partition("?")[0]
    alike = (track for url, track in tracks.items() if url.partition("?")[0] == path)
    return tracks.get(EDGE + target) or next(alike, None)
