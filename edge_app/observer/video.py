"""One video that the edge knows, and whether it is wise to prefetch for it just now."""

import logging
from dataclasses import dataclass, field

from edge_app.chain.messages import Blob, Sources
from edge_app.node import EDGE
from edge_app.observer.edition import Edition
from edge_app.observer.side_files import SideFiles
from prediction.following.counters import VideoCounters
from prediction.following.video_state import VideoState

log = logging.getLogger(__name__)

_FAILURES_IN_A_ROW = 8
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 3.0  # seconds; short, since prefetching must resume soon after the origin does
_UNSTORED_PAUSE = 30.0
_VANISHED_IN_A_ROW = 48  # two segments


@dataclass(eq=False)
class Video:
    id: str
    edition: Edition
    state: VideoState | None
    heard: float = 0.0
    side_files: SideFiles = field(default_factory=SideFiles)
    side_files_due: float = 0.0
    counted: VideoCounters = field(default_factory=VideoCounters)
    """The part of the state's counters that is in the node's totals."""
    watched: bool = False
    recalled: bool = False
    """Whether its crowd is in memory."""
    _trouble: str = ""
    _trouble_shown_until: float = 0.0
    _failures: int = 0
    _pause: float = 0.0

    @property
    def blobs(self) -> tuple[Blob | None, ...]:
        """What a worker needs of the video, beside its manifest."""
        return self.side_files.sfd, self.side_files.vosm, self.edition.indexes

    @property
    def sources(self) -> Sources:
        digests = (blob.digest if blob else None for blob in self.blobs)
        return Sources(EDGE + self.edition.target, self.edition.blob.digest, *digests)

    def reason(self, now: float) -> str | None:
        """Why it is not being prefetched."""
        return self.edition.obstacle or (self._trouble if now < self._trouble_shown_until else None)

    def prefetch_succeeded(self) -> None:
        self._failures, self._pause = 0, 0.0

    def prefetch_failed(self, problem: str, now: float) -> None:
        self._failures += 1
        if self.state and self._failures >= _FAILURES_IN_A_ROW and now >= self.state.held_until:
            self._pause = min(_LONGEST_PAUSE, 2 * self._pause or _FIRST_PAUSE)
            self._hold(f"backing off: {problem}", self._pause, now)

    def fetched(self, unstored: str, now: float) -> None:
        """A segment came from the origin. `unstored` names the header that kept it out of the cache, or is '-'."""
        assert self.state
        if unstored == "disk":
            self._hold("not kept: the disk is full", _LONGEST_PAUSE, now)
        elif unstored != "-":
            self._hold(
                f"uncacheable: {unstored} forbids storing its segments (see --force-caching)", _UNSTORED_PAUSE, now
            )
        elif self.state.vanished >= _VANISHED_IN_A_ROW:
            self.state.vanished = 0
            self.state.cache.distrust()
            self._hold("not kept: prefetched segments are gone when asked for", _LONGEST_PAUSE, now)
        elif self._trouble.startswith("uncacheable") and now < self._trouble_shown_until:
            self.state.held_until = self._trouble_shown_until = 0.0
            self.state.cache.distrust()

    def _hold(self, reason: str, seconds: float, now: float) -> None:
        assert self.state
        if self.reason(now) is None:
            log.warning("%s: %s", self.edition.path, reason)
        self._trouble, self.state.held_until = reason, now + seconds
        self._trouble_shown_until = now + seconds + 2  # through the next try, whose outcome is not known yet
