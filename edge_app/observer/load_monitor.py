"""Measuring the delays by which admission control decides."""

import os
import re
import sys
from collections import deque
from collections.abc import Callable

import psutil

from edge_app.nginx.request_log import LineKind, parse_line
from prediction.following.admission import UPDATE_SECONDS, Load
from prediction.following.counters import VideoCounters

_ORIGIN_MEMORY_SECONDS = 60.0  # after this long, a slower origin is taken to be further away
_FEWEST_FETCHES, _FEWEST_PREFETCHES = 8, 20
_FIRST_BYTE = re.compile(rf"\n{LineKind.FETCHED}\t[\d.]+\t(\d+\.\d+)\t", re.ASCII)
_RATE_WEIGHT = 0.25  # of the newest interval: players ask in bursts


class LoadMonitor:
    def __init__(self, shards: int, totals: Callable[[], VideoCounters]) -> None:
        self._shards, self._totals = shards, totals
        self._requests = self._new_videos = 0
        self._first_bytes: list[float] = []
        """How long the origin took to begin each reply."""
        self._log_delays: list[float] = []
        self._origin_delays: deque[tuple[float, float]] = deque()
        self._measured = self._rate = self._video_rate = self._late_share = 0.0
        self._origin_queue, self._origin_heard = 0.0, 0.0
        self._cpu = _cpu_seconds()
        self._late = self._used = 0

    def note(self, lines: str, due: float, now: float) -> None:
        """For each batch of lines from the log, which was not to be read before `due`."""
        if first := parse_line(lines[: lines.index("\n")]):
            self._log_delays.append(max(0.0, now - max(first.ended, due)))
        lines = "\n" + lines
        self._requests += lines.count(f"\n{LineKind.SERVED}\t") + lines.count(f"\n{LineKind.BUNDLED}\t")
        self._first_bytes += map(float, _FIRST_BYTE.findall(lines))

    def note_new_video(self) -> None:
        self._new_videos += 1

    def is_due(self, now: float) -> bool:
        return abs(now - self._measured) >= UPDATE_SECONDS

    def measure(self, planning: float, now: float) -> Load:
        per_second = self._shards / max(UPDATE_SECONDS, now - self._measured)
        self._rate += _RATE_WEIGHT * (self._requests * per_second - self._rate)
        self._video_rate += _RATE_WEIGHT * (self._new_videos * per_second - self._video_rate)
        log_delay = sum(self._log_delays) / len(self._log_delays) if self._log_delays else 0.0
        self._measured, self._log_delays = now, []
        self._requests = self._new_videos = 0
        self._measure_origin(now)
        self._measure_lateness()
        origin_delay = self._origin_delays[0][1] if self._origin_delays else 0.0
        return Load(
            requests_per_second=self._rate,
            log_delay=log_delay,
            planning=planning,
            origin_delay=origin_delay,
            origin_queue=self._origin_queue,
            idle_share=self._idle_share(),
            late_share=self._late_share,
            new_videos_per_second=self._video_rate,
        )

    def _measure_origin(self, now: float) -> None:
        """A queue delays even the quicker replies, so the lower quartile is taken."""
        if len(self._first_bytes) < _FEWEST_FETCHES:
            if abs(now - self._origin_heard) > 4 * UPDATE_SECONDS:
                self._origin_queue = 0.0
            return
        delay = sorted(self._first_bytes)[len(self._first_bytes) // 4]
        self._first_bytes.clear()
        # Kept rising, so that the first is the least of the last minute.
        delays = self._origin_delays
        while delays and delays[-1][1] >= delay:
            delays.pop()
        delays.append((now, delay))
        while delays[0][0] < now - _ORIGIN_MEMORY_SECONDS:
            delays.popleft()
        self._origin_queue, self._origin_heard = delay - delays[0][1], now

    def _measure_lateness(self) -> None:
        totals = self._totals()
        late = totals.prefetches_late - self._late
        used = totals.prefetches_used - self._used
        if late + used >= _FEWEST_PREFETCHES:
            self._late_share = late / (late + used)
            self._late, self._used = totals.prefetches_late, totals.prefetches_used
        else:
            self._late_share *= 0.95  # with nothing prefetched, only trying again can tell

    def _idle_share(self) -> float:
        (idle_before, total_before), self._cpu = self._cpu, _cpu_seconds()
        idle, total = self._cpu
        return (idle - idle_before) / (total - total_before) if total > total_before else 1.0


def _cpu_seconds() -> tuple[float, float]:
    """Idle, and in all, on the cores that this process may use. Work at a low priority gives way, so it is idle too."""
    cores = psutil.cpu_times(percpu=True)
    if sys.platform == "linux" and max(usable := os.sched_getaffinity(0)) < len(cores):
        cores = [cores[number] for number in usable]
    idle = sum(core.idle + core.nice + getattr(core, "iowait", 0.0) for core in cores)
    return idle, sum(map(sum, cores))
