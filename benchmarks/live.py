"""Live streams from FFmpeg's own DASH muxer, for viewers at the live edge and behind it."""

import asyncio
import math
import time
from collections.abc import Coroutine, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from benchmarks.support import peers
from benchmarks.support.audience import held_out_traces
from benchmarks.support.live_origin import FRAME_RATE, GRID, KINDS, MANIFEST, SIZE, LiveOrigin, live_origin
from benchmarks.support.live_viewers import LiveViewer, TileRequest
from benchmarks.support.origin_side import Transfer, judge
from benchmarks.support.testbed import edge_before
from prediction.offline.reference_video import ORIGIN_DELAY
from tile_player.metrics import percentiles
from tile_player.replay import run_together
from viewahead.output import figure, print_table

_VIEWERS, _POLLERS = 6, 20
_SEGMENTS, _QUICK_SEGMENTS, _WARM_UP_SEGMENTS = 50, 35, 5
_AT_EDGE, _BEHIND = (0.0, 0.5), (1.75, 2.25)  # seconds after publication
_LAG_BANDS = (0.0, ORIGIN_DELAY, 0.12, 0.16, 0.2, 0.3, 0.4, math.inf)
_SETTLING_SECONDS = 3.0  # what is prefetched after the viewers have left counts too
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def run(quick: bool) -> dict[str, Any]:
    segments = _QUICK_SEGMENTS if quick else _SEGMENTS
    kinds = {kind: measure(kind, segments) for kind in KINDS}
    _print(kinds)
    groups = [kind[group] for kind in kinds.values() for group in ("behind", "at_edge")]
    return {
        "hit_behind": min(kind["behind"]["hit_rate"] for kind in kinds.values()),
        "hit_at_edge": min(kind["at_edge"]["hit_rate"] for kind in kinds.values()),
        "overfetch": max(group["overfetch"] for group in groups),
        "failed_requests": sum(group["failed_requests"] for group in groups),
        "copies": "Each viewer has a copy of the stream under a path of their own. The pollers share one.",
        "viewers": _VIEWERS,
        "segments": segments,
        "warm_up_segments": _WARM_UP_SEGMENTS,
        "stream": {"size": SIZE, "grid": GRID, "frame_rate": FRAME_RATE, "origin_delay_ms": ORIGIN_DELAY * 1000},
        "kinds": kinds,
    }


def measure(kind: str, segments: int, viewers: int = _VIEWERS) -> dict[str, Any]:
    """One audience after the other, each with a new edge, so that neither takes the cores from the other."""
    with live_origin(kind) as origin:
        result = _measure_behind(origin, segments, viewers) | _measure_at_edge(origin, segments, viewers)
        return result | {"published_ms_after_nominal": percentiles(origin.lateness())}


def _measure_behind(origin: LiveOrigin, segments: int, count: int) -> dict[str, Any]:
    with edge_before(origin.url) as edge:
        viewers = [LiveViewer(origin, edge.url, f"behind-{number}") for number in range(count)]
        pollers = [LiveViewer(origin, edge.url, "polled") for _ in range(_POLLERS)]
        segment_indices = _coming_segment_indices(origin, segments)
        polling = [poller.poll(segment_indices, number / _POLLERS) for number, poller in enumerate(pollers)]
        _play(origin, [*_viewings(viewers, segment_indices, _BEHIND, count), *polling])
    behind = _judged(origin, viewers, segment_indices)
    behind["failed_requests"] += sum(poller.failures for poller in pollers)
    return {"behind": behind, "polling": {"pollers": _POLLERS, **_origin_load(origin, {"polled"}, segment_indices)}}


def _measure_at_edge(origin: LiveOrigin, segments: int, count: int) -> dict[str, Any]:
    """Each viewer who asks sooner than the origin can deliver has a twin behind a plain NGINX."""
    with edge_before(origin.url) as edge, peers.plain_nginx(origin.url) as plain:
        viewers = [LiveViewer(origin, edge.url, f"edge-{number}") for number in range(count)]
        too_soon = math.ceil(count * ORIGIN_DELAY / _AT_EDGE[1])
        twins = [LiveViewer(origin, plain.url, f"plain-{number}") for number in range(too_soon)]
        segment_indices = _coming_segment_indices(origin, segments)
        _play(
            origin,
            [
                *_viewings(viewers, segment_indices, _AT_EDGE, count),
                *_viewings(twins, segment_indices, _AT_EDGE, count),
            ],
        )
    return {
        "at_edge": _judged(origin, viewers, segment_indices) | _by_lag(origin, _measured(viewers, segment_indices)),
        "wait_ms_when_too_soon": {
            name: percentiles([tile.wait for tile in _measured(group, segment_indices) if tile.lag < ORIGIN_DELAY])
            for name, group in (("viewahead", viewers), ("plain_nginx", twins))
        },
    }


def _coming_segment_indices(origin: LiveOrigin, segments: int) -> range:
    first = origin.period.timing_track.first_segment_index + len(origin.published) + 1
    return range(first, first + _WARM_UP_SEGMENTS + segments)


def _viewings(
    viewers: Sequence[LiveViewer], segment_indices: range, lags: tuple[float, float], shares: int
) -> list[Coroutine[Any, Any, None]]:
    """Each viewer has a share of the range of lags, and covers it evenly as the segments go by."""

    def lag_of(number: int, segment_index: int) -> float:
        return lags[0] + (lags[1] - lags[0]) * (number + segment_index * _GOLDEN_RATIO % 1) / shares

    traces = held_out_traces()
    return [
        viewer.watch(traces[number * len(traces) // shares], segment_indices, partial(lag_of, number))
        for number, viewer in enumerate(viewers)
    ]


def _play(origin: LiveOrigin, viewings: Sequence[Coroutine[Any, Any, None]]) -> None:
    asyncio.run_coroutine_threadsafe(run_together(viewings), origin.loop).result()
    time.sleep(_SETTLING_SECONDS)


def _measured(viewers: Sequence[LiveViewer], segment_indices: range) -> list[TileRequest]:
    return [
        tile for viewer in viewers for tile in viewer.tiles if tile.segment_index >= segment_indices[_WARM_UP_SEGMENTS]
    ]


def _copy_of(path: str) -> str:
    return path.split("/")[1]


def _judged(origin: LiveOrigin, viewers: Sequence[LiveViewer], segment_indices: range) -> dict[str, Any]:
    copies = {viewer.copy for viewer in viewers}
    tiles = _measured(viewers, segment_indices)
    later = range(segment_indices[_WARM_UP_SEGMENTS], _coming_segment_indices(origin, 0).stop)
    files = {origin.file_of(track, segment_index) for track in origin.period.tracks for segment_index in later}
    transfers = [
        each for each in origin.transfers if _copy_of(each.path) in copies and each.path.rpartition("/")[2] in files
    ]
    return {
        **judge([tile.request for tile in tiles], transfers),
        "failed_requests": sum(viewer.failures for viewer in viewers),
        "wait_ms": percentiles([tile.wait for tile in tiles]),
        "fetched_ms_after_publication": _fetch_delays(tiles, transfers),
        **_origin_load(origin, copies, segment_indices),
    }


def _fetch_delays(tiles: Sequence[TileRequest], transfers: Sequence[Transfer]) -> dict[str, float | None]:
    """Until the origin had sent a tile that was in view, whether for a prefetch or for the viewer."""
    finished = {each.path: each.finished for each in reversed(transfers)}
    in_view = [tile for tile in tiles if tile.request.in_hit_rate and tile.request.path in finished]
    return percentiles([finished[tile.request.path] - tile.request.asked + tile.lag for tile in in_view])


def _origin_load(origin: LiveOrigin, copies: set[str], segment_indices: range) -> dict[str, float]:
    """For one copy and one update, which FFmpeg makes with each segment."""
    first, last = segment_indices[_WARM_UP_SEGMENTS], segment_indices[-1]
    calls = [
        (path, status)
        for path, moment, status in origin.calls
        if _copy_of(path) in copies and origin.published[first] <= moment < origin.published[last]
    ]
    updates = (last - first) * len(copies)
    return {
        "origin_manifest_requests_per_update": sum(path.endswith(MANIFEST) for path, _ in calls) / updates,
        "origin_404s_per_update": sum(status == 404 for _, status in calls) / updates,
    }


def _by_lag(origin: LiveOrigin, tiles: Sequence[TileRequest]) -> dict[str, Any]:
    """A request sooner than the origin's delay can be a hit in no cache."""

    def hit_rate(low: float, high: float) -> Any:
        return judge([tile.request for tile in tiles if low <= tile.lag < high], origin.transfers)["hit_rate"]

    rated = [tile for tile in tiles if tile.request.in_hit_rate]
    return {
        "share_too_soon": sum(tile.lag < ORIGIN_DELAY for tile in rated) / len(rated),
        "hit_rate_of_the_rest": hit_rate(ORIGIN_DELAY, math.inf),
        "hit_rate_from_lag_ms": {f"{low * 1000:.0f}": hit_rate(low, high) for low, high in pairwise(_LAG_BANDS)},
    }


def _print(kinds: dict[str, dict[str, Any]]) -> None:
    rows = [
        [name, group, figure(own["hit_rate"], 3), figure(own["overfetch"]), own["failed_requests"]]
        for name, kind in kinds.items()
        for group, own in (("behind", kind["behind"]), ("at the edge", kind["at_edge"]))
    ]
    print_table(["Manifest", "Viewers", "Hit rate", "Overfetch", "Failed requests"], rows)
