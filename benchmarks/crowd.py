"""A thousand viewers who open one cold video within three seconds of each other, beside plain NGINX."""

import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

from benchmarks.support import data, peers
from benchmarks.support.audience import VIDEO_SECONDS
from benchmarks.support.load_generator import BEFORE_PLAYBACK, LoadGenerator, Round, Viewer
from benchmarks.support.resources import usage
from benchmarks.support.testbed import ReferenceOrigin, edge_before, scratch, segment_reply
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import percentiles
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.reading import read_video
from tiled_dash.video import TiledVideo

_VIEWERS, _ARRIVAL_SECONDS = 1000, 3
_SECONDS, _QUICK_SECONDS = 30, 15  # that each viewer watches
_RUNS = 3
_PATIENCE_SECONDS = 10  # after the last request was due
_MANIFEST = "/v/crowd/manifest.mpd"


class _Origin(ReferenceOrigin):
    """Lets caches keep the manifest. Else plain NGINX holds each viewer at its lock for five seconds."""

    def look_up(self, request: OriginRequest) -> OriginResponse:
        return super().look_up(request)._replace(headers=segment_reply(0).headers)


def run(quick: bool) -> dict[str, Any]:
    seconds = _QUICK_SECONDS if quick else _SECONDS
    runs = []
    for number in range(_RUNS):
        runs.append(measure(data.TEST_VIDEOS[number % len(data.TEST_VIDEOS)], seconds))
        print(runs[-1], flush=True)
    worst = {name: max(each[name] for each in runs) for name in ("cpu_vs_plain", "p95_ms", "fetches_vs_plain")}
    return {**worst, "viewers": _VIEWERS, "seconds": seconds, "runs": runs}


def measure(wu_video: int, seconds: float, count: int = _VIEWERS, flags: Sequence[str] = ()) -> dict[str, Any]:
    """One run: the same viewers through a new plain NGINX, and then through a new edge."""
    manifest = reference_manifest(VIDEO_SECONDS)
    with scratch() as folder, _Origin({"/v/manifest.mpd": manifest}) as origin:
        generator = LoadGenerator(folder)
        viewers = _audience(read_video(manifest, origin.url + _MANIFEST), wu_video, seconds, count)
        with peers.plain_nginx(origin.url) as peer:
            plain = _play(generator, origin, peer.url, peer.pid, viewers)
        with edge_before(origin.url, *flags) as edge:
            ours = _play(generator, origin, edge.url, edge.child.pid, viewers)
            ours["cpu_seconds_since_start"] = {
                each["name"]: each["cpu_seconds"] for each in edge.admin("/healthz")["processes"]
            }
    return {
        "wu_video": wu_video,
        "cpu_vs_plain": ours["cpu_seconds"] / plain["cpu_seconds"],
        "p95_ms": ours["segment_ms"]["p95"],
        "fetches_vs_plain": ours["origin_fetches"] / plain["origin_fetches"],
        "viewahead": ours,
        "plain_nginx": plain,
    }


def _audience(video: TiledVideo, wu_video: int, seconds: float, count: int) -> list[Viewer]:
    """The 48 heads that were recorded for the video take turns."""
    traces = data.earlier_viewers(wu_video) + data.later_viewers(wu_video)
    scripts = [_rounds(video, trace, seconds) for trace in traces]
    return [Viewer(_ARRIVAL_SECONDS * number / count, scripts[number % len(scripts)]) for number in range(count)]


def _rounds(video: TiledVideo, trace: HeadTrace, seconds: float) -> list[Round]:
    rounds = [Round(BEFORE_PLAYBACK, [_MANIFEST])]
    for round_ in RequestSchedule(trace, seconds=seconds).rounds(video.period_at, 0):
        addresses = (ask.track.address(ask.segment_index) for ask in round_.asks)
        rounds.append(Round(max(round_.time, BEFORE_PLAYBACK), [urlsplit(each.url).path for each in addresses if each]))
    return rounds


def _play(
    generator: LoadGenerator, origin: ReferenceOrigin, url: str, pid: int, viewers: Sequence[Viewer]
) -> dict[str, Any]:
    """The CPU is that of all the cache's processes. A segment's time lasts until its slowest tile is there."""
    time.sleep(1)  # for what a start still has to do
    cpu_before, fetches_before = usage(pid).cpu_seconds, origin.requests
    last_due = max(viewer.arrival + viewer.rounds[-1].time for viewer in viewers)
    outcomes = generator.play(url, viewers, last_due + _PATIENCE_SECONDS)
    time.sleep(1)  # what is done after the viewers have left counts too
    segments = [each for each in outcomes if each.round.paths[0].endswith(".m4s")]
    return {
        "cpu_seconds": usage(pid).cpu_seconds - cpu_before,
        "segment_ms": percentiles([each.seconds for each in segments]),
        "manifest_ms": percentiles([each.seconds for each in outcomes if each.round.paths[0] == _MANIFEST]),
        "origin_fetches": origin.requests - fetches_before,
        "tile_hit_share": sum(each.hits for each in segments) / sum(len(each.round.paths) for each in segments),
        "failed_requests": sum(each.failed for each in outcomes),
    }
