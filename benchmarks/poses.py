"""Players that report their pose, live, beside the same players without reports: hits, waste and the edge's CPU."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from benchmarks.support import data
from benchmarks.support.origin_side import LoggingOrigin, Request, is_in_hit_rate, judge
from benchmarks.support.testbed import edge_before, reference_answer, spread
from host_system.resources import usage
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import RequestSchedule, ScheduledRequest
from tile_player.metrics import PlayerMetrics
from tile_player.network.transport import Reply
from tile_player.replay import Playback, replay
from tiled_dash.video import INITIALIZATION
from viewahead.output import figure, print_table

_VIEWERS, _START_SECOND, _SECONDS, _QUICK_SECONDS, _WARM_UP_SEGMENTS = 24, 20, 35, 25, 4
_VIDEO_SECONDS = 160  # far beyond the visit, so that what is fetched past its end is counted
_FIRST_MEASURED = _START_SECOND + _WARM_UP_SEGMENTS
_ARRIVAL_SECONDS, _SETTLING_SECONDS = 3, 1.0
_FASTER = 1.5
_MEASURES = ("hit_rate", "segment_hit", "turn_hit", "overfetch", "cpu_ms_per_viewer_second")


def run(quick: bool) -> dict[str, Any]:
    # Viewer 44 of every video, then 45, and so on.
    traces = [trace for same in zip(*map(data.later_viewers, data.VIDEOS), strict=True) for trace in same][:_VIEWERS]
    faster = [replace(trace, time=trace.time / _FASTER) for trace in traces]
    seconds, rows = _QUICK_SECONDS if quick else _SECONDS, {}
    for name, player, own in (
        ("stock", "stock", traces),
        ("postloading", "postloading", traces),
        ("faster", "postloading", faster),
    ):
        scripts = [RequestSchedule(trace, player, seconds=seconds) for trace in own]
        silent, reporting = (measure(scripts, reports=reports) for reports in (False, True))
        added = reporting["cpu_ms_per_viewer_second"] / silent["cpu_ms_per_viewer_second"] - 1
        rows[name] = {"silent": silent, "reporting": reporting, "cpu_added": added}
    print_table(
        ["Player", "Hit rate", "Segment hit", "Turn hit", "Overfetch", "CPU, ms a second"],
        [
            [f"{name}, {way}", *(figure(row[way][key], 3) for key in _MEASURES)]
            for name, row in rows.items()
            for way in ("silent", "reporting")
        ],
    )
    return {"viewers": _VIEWERS, "seconds": seconds, **rows}


def measure(scripts: Sequence[RequestSchedule], *, reports: bool) -> dict[str, Any]:
    """Each viewer has a copy of the video of their own, and hits are judged from the origin's side."""
    documents = {"/v/manifest.mpd": reference_manifest(_VIDEO_SECONDS)}
    with LoggingOrigin(partial(reference_answer, documents)) as origin, edge_before(origin.url) as edge:
        playbacks = [
            Playback(f"{edge.url}/v/{number}/manifest.mpd", scripts[number], delay, _START_SECOND, reports)
            for number, delay in enumerate(spread(len(scripts), _ARRIVAL_SECONDS))
        ]
        before = usage(edge.child.pid).cpu_seconds
        asked = asyncio.run_coroutine_threadsafe(_watch(playbacks), origin.loop).result()
        cpu_seconds = usage(edge.child.pid).cpu_seconds - before
        time.sleep(_SETTLING_SECONDS)
        transfers = [each for each in origin.transfers if _segment_index_of(each.path) >= _FIRST_MEASURED]
    by_tile: dict[tuple[str, int, int | None], list[Request]] = {}
    for ask, request in sorted(asked, key=lambda each: each[1].asked):
        if ask.segment_index >= _FIRST_MEASURED:
            by_tile.setdefault((request.path.split("/")[2], ask.segment_index, ask.track.tile), []).append(request)
    finished = {each.path: each.finished for each in reversed(transfers)}
    whole: dict[tuple[str, int], bool] = {}
    for (viewer, segment_index, _), (first, *_) in by_tile.items():
        is_hit = not first.failed and finished.get(first.path, first.asked) < first.asked
        whole[viewer, segment_index] = whole.get((viewer, segment_index), True) and is_hit
    return judge([request for own in by_tile.values() for request in own], transfers) | {
        "segment_hit": sum(whole.values()) / len(whole),
        "turn_hit": judge([request for own in by_tile.values() for request in own[1:]], transfers)["hit_rate"],
        "cpu_ms_per_viewer_second": 1000 * cpu_seconds / sum(script.seconds for script in scripts),
    }


async def _watch(playbacks: Sequence[Playback]) -> list[tuple[ScheduledRequest, Request]]:
    asked = []

    def note(ask: ScheduledRequest, reply: Reply) -> None:
        if ask.segment_index != INITIALIZATION and (address := ask.track.address(ask.segment_index)):
            path, began = urlsplit(address.url).path, time.monotonic() - reply.seconds
            asked.append((ask, Request(path, began, reply.size, is_in_hit_rate(ask), failed=reply.status != 200)))

    await replay(playbacks, PlayerMetrics(), inspect=note)
    return asked


def _segment_index_of(path: str) -> int:
    """The reference video's segments are numbered from 1."""
    return int(path[:-4].rpartition("-")[2]) - 1 if path.endswith(".m4s") else INITIALIZATION
