"""Players of many habits, live: scripted ones beside Traffic Server, and recordings of real ones."""

import asyncio
import math
import shutil
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from benchmarks.support import data, peers, recordings
from benchmarks.support.origin_side import LoggingOrigin, Request, Transfer, is_in_hit_rate, judge
from benchmarks.support.testbed import edge_before, reference_answer, spread
from host_system.errors import ViewaheadError
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import PLAYERS, RequestSchedule, ScheduledRequest
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.network.transport import Reply
from tile_player.replay import Playback, replay
from viewahead.launch import RunningEdge
from viewahead.output import figure, print_table

_VIEWERS, _START_SECOND, _SECONDS, _WARM_UP_SEGMENTS = 24, 20, 35, 4
_VIDEO_SECONDS = 160  # far beyond the visit, so that what is fetched past its end is counted
_QUICK_SECONDS, _QUICK_RECORDING_SECONDS = 10, 14
_ARRIVAL_SECONDS = 3  # or every batched player would wake in the same second
_WITH_SESSION_ID = ("layered-deep",)
_RECORDINGS_AT_ONCE = 4
_SETTLING_SECONDS = 1.0  # for the last prefetches to leave the origin


def run(quick: bool) -> dict[str, Any]:
    if not shutil.which("traffic_server"):
        print("traffic_server was not found, so its column is empty: apt install trafficserver", flush=True)
    seconds = _QUICK_SECONDS if quick else _SECONDS
    players = measure_players(seconds=seconds)
    recorded = measure_recordings(seconds=_QUICK_RECORDING_SECONDS if quick else math.inf)
    print_rows("Player", players, "traffic_server", "Traffic Server")
    print_rows("Recording", recorded, "same_track_next_segment", "Same track, next segment")
    shortened = (
        f"Viewers watch for {_QUICK_SECONDS} s, not {_SECONDS}, and recordings end after {_QUICK_RECORDING_SECONDS} s. "
        "What is fetched past a visit's end weighs more, so overfetch is higher than in the full run. "
        "A deep buffer soon reaches that end, so the layered players are easier to follow."
    )
    return {
        "viewers": _VIEWERS,
        "seconds": seconds,
        "shortened": shortened if quick else None,
        "players": players,
        "recordings": recorded,
    }


def measure_players(
    names: Sequence[str] = tuple(PLAYERS), *, viewers: int = _VIEWERS, seconds: float = _SECONDS, peer: bool = True
) -> dict[str, dict[str, Any]]:
    """`peer` says whether to run Traffic Server too, where it is installed."""
    if unknown := [name for name in names if name not in PLAYERS]:
        raise ViewaheadError(f"there is no player {unknown[0]!r}: choose from {', '.join(PLAYERS)}")
    peer = peer and shutil.which("traffic_server") is not None
    return {name: _measure_player(name, viewers, seconds, peer) for name in names}


def measure_recordings(names: Sequence[str] | None = None, *, seconds: float = math.inf) -> dict[str, dict[str, Any]]:
    """The first `seconds` of these recordings, or of all."""
    chosen = []
    for name in recordings.recording_names() if names is None else names:
        whole = recordings.read_recording(name)
        chosen.append(replace(whole, requests=[request for request in whole.requests if request.time < seconds]))
    rows: dict[str, dict[str, Any]] = {}
    for first in range(0, len(chosen), _RECORDINGS_AT_ONCE):
        rows |= _replay_side_by_side(chosen[first : first + _RECORDINGS_AT_ONCE])
    return rows


def print_rows(title: str, rows: dict[str, dict[str, Any]], rival: str, rival_title: str) -> None:
    def cell(result: dict[str, Any] | None) -> str | None:
        return f"{figure(result['hit_rate'], 3)} / {figure(result['overfetch'])}" if result else None

    lines = []
    for name, row in rows.items():
        own = row["viewahead"]
        failed = sum(result["failed_requests"] for result in (own, row[rival]) if result)
        lines.append([name, cell(own), cell(row[rival]), own["viewers_counted"], failed])
    print("Hit rate / overfetch", flush=True)
    print_table([title, "Viewahead", rival_title, "Viewers counted", "Failed requests"], lines)


def _measure_player(player: str, viewers: int, seconds: float, peer: bool) -> dict[str, Any]:
    """The caches take turns: two audiences at once fill two slow cores, and the edge then sheds its prefetches."""
    documents = {"/v/manifest.mpd": reference_manifest(_VIDEO_SECONDS)}
    # Viewer 44 of every video, then 45, and so on.
    traces = [trace for same in zip(*map(data.later_viewers, data.VIDEOS), strict=True) for trace in same]
    scripts = [RequestSchedule(traces[number % len(traces)], player, seconds=seconds) for number in range(viewers)]
    network = NetworkOptions(identity="cmcd" if player in _WITH_SESSION_ID else "user-agent")
    row: dict[str, Any] = {"viewahead": None, "traffic_server": None}
    with ExitStack() as held:
        origin = held.enter_context(LoggingOrigin(partial(reference_answer, documents)))
        edge = held.enter_context(edge_before(origin.url))
        caches = {"viewahead": edge.url}
        if peer:
            caches["traffic_server"] = held.enter_context(peers.traffic_server(origin.url)).url
        counted = 0
        for name, url in caches.items():
            audience = asyncio.run_coroutine_threadsafe(_watch(f"{url}/v/{name}", scripts, network), origin.loop)
            counted = max(counted, *_most_viewers_counted([edge], [audience]))
            time.sleep(_SETTLING_SECONDS)
            transfers = [each for each in origin.transfers if each.path.startswith(f"/v/{name}")]
            row[name] = judge(
                [request for request in audience.result() if _is_measured(request.path)],
                [transfer for transfer in transfers if _is_measured(transfer.path)],
            )
    row["viewahead"]["viewers_counted"] = counted
    return row


async def _watch(url: str, scripts: Sequence[RequestSchedule], network: NetworkOptions) -> list[Request]:
    """Each viewer has a copy of the video of their own."""
    playbacks = [
        Playback(f"{url}-{number}/manifest.mpd", scripts[number], delay, _START_SECOND)
        for number, delay in enumerate(spread(len(scripts), _ARRIVAL_SECONDS))
    ]
    loop, requests = asyncio.get_running_loop(), []

    def note(ask: ScheduledRequest, reply: Reply) -> None:
        if address := ask.track.address(ask.segment_index):
            path, asked = urlsplit(address.url).path, loop.time() - reply.seconds
            requests.append(Request(path, asked, reply.size, is_in_hit_rate(ask), failed=reply.status != 200))

    await replay(playbacks, PlayerMetrics(), network, note)
    return requests


def _is_measured(path: str) -> bool:
    """The reference video's segments last a second, and are numbered from 1."""
    return path.endswith(".m4s") and int(path[:-4].rpartition("-")[2]) > _START_SECOND + _WARM_UP_SEGMENTS


def _replay_side_by_side(group: Sequence[recordings.Recording]) -> dict[str, dict[str, Any]]:
    """Each has an origin and an edge of its own."""
    rows = {}
    with ExitStack() as held, ThreadPoolExecutor(len(group)) as pool:
        origins = [held.enter_context(LoggingOrigin(recording.answer)) for recording in group]
        edges = [held.enter_context(edge_before(origin.url)) for origin in origins]
        began = time.monotonic()
        replays = [
            pool.submit(recordings.replay_recording, recording, edge.url, began)
            for recording, edge in zip(group, edges, strict=True)
        ]
        counts = _most_viewers_counted(edges, replays)
        time.sleep(_SETTLING_SECONDS)
        for recording, origin, playing, counted in zip(group, origins, replays, counts, strict=True):
            replayed = playing.result()
            transfers = [Transfer(path, finished - began, size) for path, finished, size in origin.transfers]
            own = recordings.judge_replay(recording, replayed, transfers)
            own["viewers_counted"] = counted
            own["most_seconds_late"] = max(each.asked - each.recorded.time for each in replayed)
            rows[recording.name] = {
                "viewahead": own,
                "same_track_next_segment": recordings.same_track_next_segment(recording),
            }
    return rows


def _most_viewers_counted(edges: Sequence[RunningEdge], playing: Sequence[Future[Any]]) -> list[int]:
    """Each edge's highest count of viewers, read every second until all have finished playing."""
    most = [0] * len(edges)
    while wait(playing, timeout=1).not_done:
        # An observer that is too busy to answer gives no count.
        most = [max(known, edge.stats().get("viewers", 0)) for known, edge in zip(most, edges, strict=True)]
    return most
