"""Each video's crowd: in memory while the video is watched, and on disk otherwise."""

import math
from collections.abc import Callable
from functools import partial

from edge_app.observer.background import Background
from edge_app.observer.manifests.video import Video
from edge_app.observer.manifests.video_store import VideoStore
from edge_app.observer.peers import Peers
from prediction.views.crowd import Crowd

_SAVING_SECONDS = 10.0  # the most learning that a kill loses


class CrowdStore:
    def __init__(self, store: VideoStore, disk: Background, peers: Peers | None) -> None:
        """`disk` does its work in order, so a crowd is never read before its last write."""
        self._store, self._disk, self._peers = store, disk, peers
        self._saved: dict[Video, tuple[int, float]] = {}
        self._awaited: dict[Video, list[Callable[[], None]]] = {}

    def recall(self, video: Video, then: Callable[[], None] = lambda: None) -> None:
        if video in self._saved:
            then()
        elif video in self._awaited:
            self._awaited[video].append(then)
        elif self._disk.run(partial(self._store.load_crowd, video.id), partial(self._recalled, video)):
            self._awaited[video] = [then]

    def _recalled(self, video: Video, crowd: Crowd | None) -> None:
        if video.state and crowd:
            video.state.crowd = crowd
        self._saved[video], video.recalled = (0, 0.0), True
        if self._peers:
            self._peers.fetch(video.id, partial(self._adopt, video))
        for then in self._awaited.pop(video):
            then()

    def _adopt(self, video: Video, crowd: Crowd) -> None:
        if video.state and video.recalled and crowd.viewers > video.state.crowd.viewers:
            video.state.crowd, crowd.samples = crowd, video.state.crowd.samples + 1

    def save(self, video: Video, now: float) -> None:
        """If it has learned anything, and was not saved just now."""
        if video.state and video in self._saved:
            crowd, (samples, when) = video.state.crowd, self._saved[video]
            due = crowd.samples != samples and now - when > _SAVING_SECONDS
            if due and self._disk.run(partial(self._store.save_crowd, video.id, crowd.copy())):
                self._saved[video] = crowd.samples, now
                if self._peers:
                    self._peers.store(video.id, crowd.copy())

    def unload(self, video: Video) -> None:
        self.save(video, math.inf)
        if self._saved.pop(video, None) and video.state:
            video.state.crowd, video.recalled = Crowd(), False
