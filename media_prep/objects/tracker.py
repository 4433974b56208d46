"""Linking detections through time: each goes to the track that was heading nearest to it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from media_prep.objects.boxes import Detection
from tiled_dash.geometry.sphere import Floats, wrap_yaw
from tracking_data.object_tracks import ObjectTrack

_LOST_AFTER_SECONDS = 2.1
_REACH_DEGREES = 8.0  # beyond an object's own size
_OTHER_LABEL = 0.4  # counts as this much of the reach: a detector calls what it does not know by several names


@dataclass
class _Track:
    labels: Counter[str]
    time: list[float]
    boxes: list[Floats]
    speed: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def label(self) -> str:
        return self.labels.most_common(1)[0][0]

    def distance(self, time: float, seen: Detection) -> float:
        """Below 1 if what was seen could be this object."""
        box, last = seen.box, self.boxes[-1]
        off = box[:2] - last[:2] - self.speed * (time - self.time[-1])
        reach = (box[2:] + last[2:]) / 2 + _REACH_DEGREES
        growth = np.abs(np.log((box[3] + 1) / (last[3] + 1)))
        apart = float(np.hypot(wrap_yaw(off[0]) / reach[0], off[1] / reach[1]) + 0.4 * growth)
        return apart + _OTHER_LABEL * (seen.label != self.label)

    def extend(self, time: float, seen: Detection) -> None:
        box = seen.box
        self.labels[seen.label] += 1
        moved = np.array([wrap_yaw(box[0] - self.boxes[-1][0]), box[1] - self.boxes[-1][1]])
        self.speed = (self.speed + moved / (time - self.time[-1])) / 2
        self.time.append(time)
        self.boxes.append(box)


class Tracker:
    def __init__(self, sure_score: float) -> None:
        """A detection below that score may continue a track, but starts none."""
        self._sure_score = sure_score
        self._all: list[_Track] = []
        self._followed: list[_Track] = []

    def add_frame(self, time: float, detections: Sequence[Detection]) -> None:
        self._followed = [track for track in self._followed if time - track.time[-1] < _LOST_AFTER_SECONDS]
        pairs = [
            (track.distance(time, each), number, position)
            for number, track in enumerate(self._followed)
            for position, each in enumerate(detections)
        ]
        left = dict(enumerate(detections))
        for distance, number, position in sorted(pairs):
            if distance < 1 and position in left and self._followed[number].time[-1] < time:
                self._followed[number].extend(time, left.pop(position))
        sure = [each for each in left.values() if each.score >= self._sure_score]
        new = [_Track(Counter([each.label]), [time], [each.box]) for each in sure]
        self._all += new
        self._followed += new

    def tracks(self) -> list[ObjectTrack]:
        """What was seen only once is taken for a mistake."""
        lasting = (track for track in self._all if len(track.time) > 1)
        return [
            ObjectTrack(str(number), track.label, np.array(track.time), np.array(track.boxes))
            for number, track in enumerate(lasting, 1)
        ]
