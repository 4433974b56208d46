"""Viewers who each read a progressive file of their own by ranges, on a cold cache. Judged from the origin's side."""

import math
import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import requests

from benchmarks.support.testbed import edge_before
from prediction.offline.reference_video import ORIGIN_DELAY
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tile_player.origin.origin_thread import OriginThread

_MEGABITS, _VIEWERS = 50, 8
_LINK_SHARE = 1.3  # of what they need together
_RANGE_SECONDS = 0.01, 2.0  # of video in a range: from 62 kB to 12 MB, evenly on a logarithmic scale
_BUFFER_SECONDS = 2.0
_UNCOUNTED_SECONDS = 4.0
_FILM_SECONDS = 3600  # so every viewer leaves long before the end, and what was read ahead is wasted
_BYTE_RATE = _MEGABITS * 125_000


class _Span(NamedTuple):
    first: int
    end: int
    time: float
    """When a viewer asked for it, or the origin had sent it."""


class _Origin(OriginThread):
    def __init__(self) -> None:
        self.sent = defaultdict[str, list[_Span]](list)
        super().__init__(self._range_of_a_film, ORIGIN_DELAY, mbps=_LINK_SHARE * _MEGABITS * _VIEWERS)

    @staticmethod
    def _range_of_a_film(request: OriginRequest) -> OriginResponse:
        first, end, _ = _span_of(request)
        headers = (
            ("Content-Type", "video/mp4"),
            ("Cache-Control", "max-age=3600"),
            ("Content-Range", f"bytes {first}-{end - 1}/{_FILM_SECONDS * _BYTE_RATE}"),
        )
        return OriginResponse(206, bytes(end - first), headers)

    def on_sent(self, request: OriginRequest, response: OriginResponse) -> None:
        self.sent[request.path].append(_span_of(request))

    def had_sent(self, path: str, asked: _Span) -> bool:
        """Every byte of it."""
        reached = asked.first
        for first, end, _ in sorted(each for each in self.sent[path] if each.time < asked.time):
            if first <= reached:
                reached = max(reached, end)
        return reached >= asked.end


def _span_of(request: OriginRequest) -> _Span:
    first, last = map(int, request.headers["range"].removeprefix("bytes=").split("-"))
    return _Span(first, last + 1, time.time())


def progressive_row(seconds: float) -> dict[str, Any]:
    """Each viewer watches this long."""
    with _Origin() as origin, edge_before(origin.url) as edge:
        return {"mbit": _MEGABITS, "viewers": _VIEWERS, **_measure(origin, edge.url, seconds)}


def _measure(origin: _Origin, url: str, seconds: float) -> dict[str, float]:
    time.sleep(1)  # for what a start still has to do
    paths = [f"/{number}/film.mp4" for number in range(_VIEWERS)]
    with ThreadPoolExecutor(_VIEWERS) as pool:
        playing = [pool.submit(_play, url + path, number, seconds) for number, path in enumerate(paths)]
        asked, frozen = zip(*(each.result() for each in playing), strict=True)
    time.sleep(1)  # for the last prefetches
    counted = [
        (origin.had_sent(path, each), each.end - each.first)
        for path, own in zip(paths, asked, strict=True)
        for each in own
        if each.time > own[0].time + _UNCOUNTED_SECONDS
    ]
    return {
        "hit_rate": sum(hit for hit, _ in counted) / len(counted),
        "byte_hit_rate": sum(size for hit, size in counted if hit) / sum(size for _, size in counted),
        "overfetch": origin.media_bytes / sum(own[-1].end for own in asked) - 1,
        "frozen_s": sum(frozen),
    }


def _play(url: str, number: int, seconds: float) -> tuple[list[_Span], float]:
    """One viewer, who fills their buffer and then keeps it full. Gives their ranges, and the seconds frozen."""
    time.sleep(number)
    chance, asked, position = random.Random(number), list[_Span](), 0
    frozen, runs_dry = 0.0, None
    with requests.Session() as session:
        session.trust_env = False
        while position < seconds * _BYTE_RATE:
            length = math.exp(chance.uniform(*map(math.log, _RANGE_SECONDS)))
            if runs_dry:
                time.sleep(max(0.0, runs_dry - _BUFFER_SECONDS - time.time()))
            asked.append(_Span(position, position := position + round(length * _BYTE_RATE), time.time()))
            headers = {"Range": f"bytes={asked[-1].first}-{position - 1}"}
            with session.get(url, headers=headers, stream=True, timeout=30) as reply:
                reply.raise_for_status()
                assert sum(map(len, reply.iter_content(2**20))) == position - asked[-1].first
            now = time.time()
            if runs_dry:
                frozen += max(0.0, now - runs_dry)
                runs_dry = max(runs_dry, now) + length
            elif position >= _BUFFER_SECONDS * _BYTE_RATE:
                runs_dry = now + position / _BYTE_RATE
    return asked, frozen
