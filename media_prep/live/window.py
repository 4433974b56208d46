"""The segments of a broadcast that are on disk."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tiled_dash import mp4


class Segment(NamedTuple):
    number: int
    start: int
    """In ticks of the timescale."""
    duration: int

    @property
    def end(self) -> int:
        return self.start + self.duration


class SegmentWindow:
    """Of renditions that are cut alike. A segment is published when all of them have it."""

    def __init__(self, out: Path, prefix: str, names: Sequence[str], timescale: int, sample_ticks: int) -> None:
        self.prefix, self.timescale = prefix, timescale
        self.segments: deque[Segment] = deque()
        self.initializations: dict[str, bytes] = {}
        self.first_rates: dict[str, float] = {}
        """Bits a second in each rendition's first segment."""
        self._out, self._sample_ticks = out, sample_ticks
        self._waiting: dict[str, deque[bytearray]] = {name: deque() for name in names}
        self._last = Segment(0, 0, 0)

    @property
    def count(self) -> int:
        """Of all that were ever published."""
        return self._last.number

    @property
    def end(self) -> float:
        return self._last.end / self.timescale

    def add(self, name: str, part: bytearray) -> bool:
        """Whether this part completed a segment."""
        if name not in self.initializations:
            self.initializations[name] = bytes(part)
            (self._out / name).mkdir(exist_ok=True)
            self._publish(name, "init.mp4", part)
            return False
        self._waiting[name].append(part)
        if not all(self._waiting.values()):
            return False
        segment = Segment(self._last.number + 1, self._last.end, mp4.sample_count(part) * self._sample_ticks)
        for each, fragments in self._waiting.items():
            mp4.retime(fragment := fragments.popleft(), segment.number, segment.start)
            self._publish(each, f"{segment.number}.m4s", fragment)
            self.first_rates.setdefault(each, len(fragment) * 8 * self.timescale / segment.duration)
        self.segments.append(segment)
        self._last = segment
        return True

    def since(self, seconds: float) -> list[Segment]:
        """Those that end after this time, and at least the newest."""
        return [each for each in self.segments if each.end > seconds * self.timescale or each is self._last]

    def delete_before(self, seconds: float) -> None:
        while len(self.segments) > 1 and self.segments[0].end <= seconds * self.timescale:
            number = self.segments.popleft().number
            for name in self._waiting:
                (self._out / name / f"{self.prefix}{number}.m4s").unlink(missing_ok=True)

    def _publish(self, name: str, file: str, content: bytearray) -> None:
        # Not synced: that would take longer than a segment lasts, and no broadcast outlives a crash.
        draft = self._out / name / ".draft"
        draft.write_bytes(content)
        draft.replace(draft.with_name(self.prefix + file))
