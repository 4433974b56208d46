"""One run: a cold cache behind the relay, the viewers who play through it, and what that cost."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import uvloop

from edge_app.settings.declared import Settings
from host_system.resources import usage
from tile_player.adaptive import AdaptiveViewer
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.origin.relay import OriginRelay
from tile_player.replay import Playback, replay, run_together
from viewahead.comparing.plain_nginx import RunningCache
from viewahead.comparing.subject import Subject
from viewahead.doctor.trial_edge import trial_edge

StartCache = Callable[[Settings], AbstractContextManager[RunningCache]]

_GRACE_SECONDS = 20.0  # beyond twice their visits' length, after which frozen viewers are sent away
_QUIET_SECONDS, _MOST_SETTLING_ROUNDS = 0.3, 10  # for the last prefetches, which nobody will use


class Conditions(NamedTuple):
    """All that the two runs share."""

    subject: Subject
    playbacks: Sequence[Playback]
    network: NetworkOptions = NetworkOptions()
    origin_round_trip: float = 0.0
    origin_mbps: float | None = None

    @property
    def seconds(self) -> float:
        """Until the last viewer leaves, if nobody has to wait."""
        return max(each.delay + each.script.seconds for each in self.playbacks)


@contextmanager
def edge(settings: Settings) -> Iterator[RunningCache]:
    with trial_edge(settings, ()) as trial:
        yield RunningCache(trial.edge.url, trial.edge.child.pid)


@contextmanager
def relayed(start: StartCache, conditions: Conditions) -> Iterator["CacheOnTrial"]:
    origin = conditions.subject.origin.endpoint
    relay = OriginRelay(origin.host, origin.port, conditions.origin_round_trip, conditions.origin_mbps)
    with closing(relay), start(conditions.subject.settings_through(relay.port)) as cache:
        yield CacheOnTrial(conditions, relay, cache)


class CacheOnTrial:
    def __init__(self, conditions: Conditions, relay: OriginRelay, cache: RunningCache) -> None:
        self._conditions, self._relay, self._cache = conditions, relay, cache
        self.network = conditions.network._replace(route=partial(conditions.subject.route, cache.url))
        self.metrics = PlayerMetrics()
        self._origin_bytes_by_second = [0]
        self._memory_mb = 0.0

    def run(self, work: Callable[[], Any]) -> Any:
        """Awaits the work while the relay carries. Only once."""

        async def beside_relay() -> Any:
            serving = asyncio.create_task(self._relay.serve())
            try:
                return await work()
            finally:
                serving.cancel()
                await asyncio.wait([serving])

        return uvloop.run(beside_relay())

    async def measure(self, advance: Callable[[float], None]) -> dict[str, Any]:
        """Plays all viewers. `advance` is told of the seconds that pass."""
        cpu_before, own_cpu_before, began = usage(self._cache.pid).cpu_seconds, time.process_time(), time.monotonic()
        sampling, is_complete = asyncio.create_task(self._sample(advance)), False
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * self._conditions.seconds + _GRACE_SECONDS):
                    await self.play(self._conditions.playbacks)
                    is_complete = True
            await self._settle()
        finally:
            sampling.cancel()
        after, seconds = usage(self._cache.pid), time.monotonic() - began
        experience, origin_bytes = self.metrics.experience, self._relay.origin_bytes
        return {
            **self.metrics.summary(origin_bytes),
            **experience.summary(),
            "origin_bytes": origin_bytes,
            "origin_mbps_by_second": [8e-6 * (now - then) for then, now in pairwise(self._origin_bytes_by_second)],
            "cpu_seconds": after.cpu_seconds - cpu_before,
            "cpu_cores": (after.cpu_seconds - cpu_before) / seconds,
            "memory_mb": max(self._memory_mb, after.megabytes),
            "seconds": seconds,
            "viewed_seconds": experience.viewed_seconds,
            "turns": len(experience.sharpening_seconds),
            "complete": is_complete,
            "viewers_cpu_cores": (time.process_time() - own_cpu_before) / seconds,
        }

    async def play(self, playbacks: Sequence[Playback]) -> None:
        if playbacks[0].script.player == "adaptive":
            await run_together([AdaptiveViewer(each, self.network, self.metrics).run() for each in playbacks])
        else:
            await replay(playbacks, self.metrics, self.network)

    async def _sample(self, advance: Callable[[float], None]) -> None:
        while True:
            await asyncio.sleep(1)
            self._origin_bytes_by_second.append(self._relay.origin_bytes)
            self._memory_mb = max(self._memory_mb, (await asyncio.to_thread(usage, self._cache.pid)).megabytes)
            advance(1)

    async def _settle(self) -> None:
        for _ in range(_MOST_SETTLING_ROUNDS):
            before = self._relay.origin_bytes
            await asyncio.sleep(self._conditions.origin_round_trip + _QUIET_SECONDS)
            if self._relay.origin_bytes == before:
                return
