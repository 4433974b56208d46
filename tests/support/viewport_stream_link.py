"""A viewport stream's sender, a link and a player, on a clock of the test's own."""

import math
import random
from collections import deque
from typing import NamedTuple

from prediction.viewport_stream.levels import CHUNK_FRAMES, BitrateLevels
from prediction.viewport_stream.link_estimate import SentFrame
from prediction.viewport_stream.pacing import Pacer
from prediction.viewport_stream.poses import regression
from prediction.viewport_stream.sender import FrameOrder, Sender
from tiled_dash.geometry.sphere import DEFAULT_FOV, wrap_yaw
from viewport_stream.messages import PLAYING, Report

RATE, TOP_BITRATE = 30, 6e6
_TICKS_PER_FRAME, _WORK, _DECODING = 6, 0.022, 0.01
_SKEW = 5000  # of the player's clock
_ENCODER_LAG = 0.4  # of a change of bitrate is still to come after each frame


class Made(NamedTuple):
    order: FrameOrder
    left: float
    size: int
    arrived: float

    @property
    def early(self):
        return self.order.frame / RATE - self.arrived - _DECODING


def yaw_at(seconds):
    return float(wrap_yaw(170 + 40 * seconds))


def watch(link, seconds, one_way=0.02, jitter=0.0, uplink_fails=False, fov=DEFAULT_FOV):
    """Gives the sender, and each frame made by its number. With `uplink_fails`, an outage holds up reports too."""
    levels, chance = BitrateLevels(TOP_BITRATE, 0.6e6), random.Random(0)
    sender = Sender(pacer := Pacer(RATE, 10**6, regression), levels)
    reports, arrivals, made = deque(), deque(), {}
    link_free = encoder_free = arrived = bitrate = 0
    for tick in range(seconds * RATE * _TICKS_PER_FRAME):
        now, (frame, within) = tick / RATE / _TICKS_PER_FRAME, divmod(tick, _TICKS_PER_FRAME)
        if not within:
            told = [arrivals.popleft() + _SKEW for each in list(arrivals) if each <= now]
            shown = frame if is_shown(made, frame) else None
            leaves = link.sent_by(now, 1) if uplink_fails else now
            reports.append((leaves + one_way, Report(now + _SKEW, now, PLAYING, yaw_at(now), 0, shown, told, fov)))
        while reports and reports[0][0] <= now:
            pacer.on_report(reports.popleft()[1], now)
        if now >= encoder_free and (due := pacer.due(now)) and due.wait <= 0:
            order, encoder_free = sender.order(due.frame, now), now + _WORK
            bitrate += (1 - _ENCODER_LAG) * (levels.bitrates[order.level - 1] - bitrate)
            size = math.ceil(bitrate / 8 / RATE)
            for each in [0, size] if len(made) % CHUNK_FRAMES == 0 else [size]:
                pacer.sending(SentFrame(now, encoder_free, each))
                link_free = link.sent_by(max(link_free, encoder_free), each)
                arrivals.append(arrived := max(arrived, link_free + one_way + chance.uniform(0, jitter)))
            made[due.frame] = Made(order, encoder_free, size, arrived)
    return sender, made


def is_shown(made, frame):
    return frame in made and made[frame].early >= 0
