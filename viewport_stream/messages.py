"""What passes over a viewport stream's WebSocket. The browser player's viewport_stream/stream.js speaks the same."""

import json
import math
import struct
from typing import NamedTuple, Self

import numpy as np

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import FieldOfView, Ints
from viewport_stream.blocks import SLOTS

ROUTE = "/_viewahead/viewport"
VERSION = 1
REPORTS_PER_SECOND = 30
START_SECONDS = 0.2  # of frames that a waiting player may count on getting
PROBE = b""  # tells the link's delay apart from the time that a frame's bytes take
ENDED, TRY_LATER, UNPLAYABLE = 1000, 1013, 4000  # close codes
PLAYING, WAITING, PAUSED = STATES = ("playing", "waiting", "paused")

_HEAD = struct.Struct("<IBB")


class Picture(NamedTuple):
    """From the edge."""

    frame: int
    level: int
    """From 1."""
    key: bool
    slots: Ints
    """The block in each, or EMPTY."""
    content: bytes
    """H.264, with start codes."""

    def to_bytes(self) -> bytes:
        return _HEAD.pack(self.frame, self.level, self.key) + self.slots.astype("<u2").tobytes() + self.content

    @classmethod
    def from_bytes(cls, message: bytes) -> Self:
        frame, level, key = _HEAD.unpack_from(message)
        slots = np.frombuffer(message, "<u2", SLOTS, _HEAD.size).copy()
        return cls(frame, level, bool(key), slots, message[_HEAD.size + slots.nbytes :])


class Report(NamedTuple):
    """From the player."""

    clock: float
    """Seconds on any steady clock of the player's."""
    time: float
    """Seconds of the video."""
    state: str
    yaw: float
    pitch: float
    shown: int | None = None
    """The frame of the viewport stream that is on the screen."""
    arrivals: tuple[float, ...] = ()
    """On that clock, of each binary message since the last report."""
    fov: FieldOfView | None = None
    """A player that gives it is sent only the blocks that it needs. For any other, no slot is empty."""

    def to_text(self) -> str:
        return json.dumps(self._asdict(), separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str | bytes) -> Self:
        try:
            told = json.loads(text)
            clock, time, yaw, pitch, *arrivals = numbers = [
                float(each) for each in (*(told[name] for name in ("clock", "time", "yaw", "pitch")), *told["arrivals"])
            ]
            if not all(math.isfinite(each) and abs(each) < 1e12 for each in numbers):
                raise ValueError
            if told["state"] not in STATES or time < 0 or abs(pitch) > 90:
                raise ValueError
            shown = None if told["shown"] is None else int(told["shown"])
            fov = None if told.get("fov") is None else FieldOfView._make(map(float, told["fov"]))
            if fov and not all(0 < side < 180 for side in fov):
                raise ValueError
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise ViewaheadError(f"a report needs a valid {', '.join(cls._fields)}") from None
        return cls(clock, time, told["state"], yaw, pitch, shown, tuple(arrivals), fov)
