"""A cursor for an AdaptationSet that is no tile: audio, a base track, untiled video, or an unreadable layout."""

from collections.abc import Iterator

from prediction.following.pace import Pace
from prediction.following.tile_layer import LONGEST_STRIDE, SAME_MOMENT
from tiled_dash.url_map import Located
from tiled_dash.video import Stage, TiledVideo, Track


class TrackCursor:
    __slots__ = ("pace", "pending", "stage", "step", "track")

    def __init__(self, located: Located, began: float) -> None:
        self.stage, self.track, self.step = located[:3]
        self.pace = Pace(began, self.track.duration(self.step))
        self.pending = True
        """Its next segments have yet to be ordered."""

    def stride_to(self, located: Located) -> int | None:
        """How many segments on the request is. None if the player would have to seek for it."""
        if located.stage.key == self.stage.key:
            stride = located.step - self.step
            return stride if 0 < stride <= LONGEST_STRIDE else None
        ahead = located.track.start(located.step) - self.track.start(self.step)
        return 1 if 0 < ahead <= LONGEST_STRIDE * self.pace.duration else None

    def move(self, located: Located, began: float) -> None:
        stride, duration = self.stride_to(located), located.track.duration(located.step)
        if stride:
            self.pace.advance(stride, began, duration)
        elif located.step < self.step and began < self.pace.time + SAME_MOMENT:
            return  # a miss, heard of after a later hit
        else:
            self.pace = Pace(began, duration)
        self.stage, self.track, self.step = located[:3]
        self.pending = True

    def following(self, video: TiledVideo) -> Iterator[Located]:
        """The segments after this one, at its quality, through the later Periods of the latest manifest."""
        position = next((at for at, stage in enumerate(video.stages) if stage.key == self.stage.key), None)
        for stage in () if position is None else video.stages[position:]:
            if (track := _counterpart(self.track, stage)) is None:
                return
            first = max(self.step + 1, track.steps.start) if stage.key == self.stage.key else track.steps.start
            yield from (Located(stage, track, step) for step in range(first, track.steps.stop))


def _counterpart(track: Track, stage: Stage) -> Track | None:
    """The same Representation or, in a Period that names things otherwise, the most like it."""
    if track.index < len(stage.tracks) and stage.tracks[track.index] is track:
        return track
    own = track.representation

    def difference(other: Track) -> tuple[bool, bool, int]:
        described = other.representation
        same_set = described.adaptation_set == own.adaptation_set
        return not same_set, described.id != own.id, abs(described.bandwidth - own.bandwidth)

    alike = (other for other in stage.companions if other.representation.content_type == own.content_type)
    return min(alike, key=difference, default=None)
