"""What travels between the engine, which follows viewers, and the planners, which may run on other hosts.

Sets of tiles and of tracks are the bits of an integer. Time is counted in segments, from the viewer's first sample
while the present segment plays, so that it means about the same for every viewer of a video.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from prediction.views.bit_set import BitSet
from prediction.views.gaze import ViewEvidence


class Window(NamedTuple):
    """A predictor is asked: will the tile be in view at some time from `start` to `end`?"""

    start: float
    end: float


class ViewSample(NamedTuple):
    time: float
    evidence: ViewEvidence


class ViewHistory(NamedTuple):
    """What is known of a viewer's view."""

    views: Sequence[int]
    """The tiles in view while each of the last segments played, newest first. Empty before the first."""
    postloaded: int = 0
    """The tiles that have come into view since."""
    samples: Sequence[ViewSample] = ()
    """Those views and the postloads between them, newest first."""
    quiet_until: float | None = None
    """Up to when no other tile has come into view. None for a player that would not tell."""

    @property
    def latest_tiles(self) -> BitSet:
        """The newest view, with what has come into it since."""
        return BitSet(self.views[0] if self.views else 0).union(BitSet(self.postloaded))

    @classmethod
    def of_views(cls, views: Sequence[int]) -> "ViewHistory":
        return cls(views, 0, [ViewSample(-age, ViewEvidence(view, view)) for age, view in enumerate(views)])


class Target(NamedTuple):
    """Tiles of one segment to plan for. `soon` and `ever` are positions in the job's windows."""

    segment_index: int
    tiles: int
    held: int
    """Tracks that are cached or on their way."""
    soon: int
    """When the player will choose their qualities."""
    ever: int
    """That, and for as long as it may postload them."""
    urgency: float
    """The chance that they are asked for before a later plan could bring them."""
    odds: Sequence[Sequence[float]]
    """[zone, quality]: for the background, then for the zone of each of the job's histories, if the head matters."""


class Job(NamedTuple):
    viewer: int
    segment_index: int
    """The crowd's segment at time 0: that of the segment which then plays next."""
    histories: Sequence[ViewHistory]
    """Of the view with its ring, for a player that has one, and then of the view."""
    windows: Sequence[Window]
    targets: Sequence[Target]
    crowd_samples: Sequence[tuple[int, int]] = ()
    """(segment, view) that the crowd has yet to record, oldest first."""
    mobility: float = 1.0
    """The weight of the prediction, against the view staying as it is."""


class Plan(NamedTuple):
    viewer: int
    wanted: Sequence[tuple[int, int, float]]
    """(segment, track, value) of each prefetch that is worth the price."""
    view_chances: bytes = b""
    """Each tile's chance of being in view next, from 0 to 255."""
    gazes: Sequence[int] = ()
    """The job's crowd samples, in a form that outlasts the layout."""


def job_from_lists(fields: Sequence[Any]) -> Job:
    """Undoes a serializer that knows only lists."""
    job = Job(*fields)
    return job._replace(
        histories=[_history(*history) for history in job.histories],
        windows=[Window(*window) for window in job.windows],
        targets=[Target(*target) for target in job.targets],
    )


def _history(views: Sequence[int], postloaded: int, samples: Sequence[Any], quiet_until: float | None) -> ViewHistory:
    own = [ViewSample(time, ViewEvidence(*evidence)) for time, evidence in samples]
    return ViewHistory(views, postloaded, own, quiet_until)
