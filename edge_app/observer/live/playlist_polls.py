"""Polling the live playlists that viewers poll, so as to hear of each segment before they do."""

import math
import time
from dataclasses import dataclass
from functools import partial

from edge_app.nginx.private_listener import PrivateListener, Relayed
from edge_app.observer.background import Background
from edge_app.observer.manifests.video import Video

_PLAYED_SEGMENTS = 3.5  # most players reload a playlist for each segment, and FFmpeg for every other
_RETRY_SECONDS = 2.0


@dataclass
class _Poll:
    video: Video
    target: str
    """The playlist's URL as a present viewer has it."""
    until: float
    """When that viewer is taken to have left."""
    due: float = 0.0


class PlaylistPolls:
    """They go through the app, which keeps in step with the packager and shares what it gets among viewers."""

    def __init__(self, listener: PrivateListener, refreshing: Background) -> None:
        self._listener, self._refreshing = listener, refreshing
        self._polls: dict[str, _Poll] = {}

    def on_polled(self, video: Video, target: str, segment_seconds: float, now: float) -> None:
        """A viewer has fetched one of a live video's media playlists."""
        until = now + _PLAYED_SEGMENTS * segment_seconds
        poll = self._polls.setdefault(target.partition("?")[0], _Poll(video, target, until))
        if poll.target == target or poll.until - now < 2 * segment_seconds:
            poll.video, poll.target, poll.until = video, target, until

    def step(self, now: float) -> None:
        for path, poll in list(self._polls.items()):
            if now > poll.until:
                del self._polls[path]
                poll.video.refresh_problem = None
            elif now >= poll.due:
                relay = partial(self._listener.relay, poll.target, when_due=True)
                if self._refreshing.run(relay, partial(self._polled, poll)):
                    poll.due = math.inf

    def _polled(self, poll: _Poll, reply: Relayed | None) -> None:
        seconds = reply.update_seconds if reply else None
        poll.due = time.time() + (_RETRY_SECONDS if seconds is None else seconds)
        poll.video.refresh_problem = None
        if reply and reply.status >= 300:
            poll.video.refresh_problem = f"stale: the origin answers {reply.status} when the edge refreshes it"
