"""What travels between the engine, which follows viewers, and the planners, which may run on other hosts.

Sets of tiles and of tracks are the bits of an integer. Time is counted in segments from the moment when the viewer
began to ask for their newest one, so that it means the same for every viewer of a video.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from prediction.gaze import Clue


class Window(NamedTuple):
    """A predictor is asked: will the tile be in view at some time from `start` to `end`?"""

    start: float
    end: float


class Glimpse(NamedTuple):
    time: float
    clue: Clue


class Sighting(NamedTuple):
    """What is known of a viewer's view."""

    views: Sequence[int]
    """The tiles in view as each of the last segments was asked for, newest first. Empty before the first."""
    postloaded: int = 0
    """The tiles that have come into view since."""
    glimpses: Sequence[Glimpse] = ()
    """Those views and the postloads between them, newest first."""
    quiet_until: float | None = None
    """Up to when no other tile has come into view. None for a player that would not tell."""

    @classmethod
    def of_views(cls, views: Sequence[int]) -> "Sighting":
        return cls(views, 0, [Glimpse(-age, Clue(view, view)) for age, view in enumerate(views)])


class Tier(NamedTuple):
    """Tiles that the player treats alike. Each tier lies inside the one before."""

    odds: Sequence[float]
    """The chance of each quality."""
    sighting: Sighting | None
    """None for the whole sphere."""


class Target(NamedTuple):
    """A step to plan for. `soon`, `ever` and `opening` are positions in the job's windows."""

    step: int
    have: int
    """Tracks that are cached or on their way."""
    soon: int
    """Needed before a later plan could bring it."""
    ever: int
    opening: int
    """In view when the player asks for the segment as a whole; -1 if it has."""
    settled: int = 0
    """Tiles whose quality the player has already chosen."""
    tentative: bool = False


class Job(NamedTuple):
    viewer: int
    step: int
    """The newest that the viewer has asked for."""
    query: str | None
    tiers: Sequence[Tier]
    windows: Sequence[Window]
    targets: Sequence[Target]
    certain: Sequence[tuple[int, int]]
    """(step, tracks) needed wherever the viewer looks."""
    initialized: int
    """Tracks whose initialization segment is cached or on its way."""
    lessons: Sequence[tuple[int, int]] = ()
    """(step, view) that the crowd has yet to learn, oldest first."""
    credit: int = 0
    """The most orders that may be made."""


class Terms(NamedTuple):
    predictor: str
    price: float
    """The least that a prefetch must promise: misses avoided for each tile's worth of bytes wasted."""
    allowance: float
    """Bytes that one job may order."""


class Plan(NamedTuple):
    viewer: int
    orders: Sequence[tuple[int, int]]
    """(step, track), the most pressing first."""
    outlook: bytes = b""
    """Each tile's chance of being in view next, from 0 to 255."""
    gazes: Sequence[int] = ()
    """The job's lessons, in a form that outlasts the layout."""


def job_from_lists(fields: Sequence[Any]) -> Job:
    """Undoes a serializer that knows only lists."""
    job = Job(*fields)
    return job._replace(
        tiers=[Tier(odds, sighting and _sighting(*sighting)) for odds, sighting in job.tiers],
        windows=[Window(*window) for window in job.windows],
        targets=[Target(*target) for target in job.targets],
    )


def _sighting(views: Sequence[int], postloaded: int, glimpses: Sequence[Any], quiet_until: float | None) -> Sighting:
    return Sighting(views, postloaded, [Glimpse(time, Clue(*clue)) for time, clue in glimpses], quiet_until)
