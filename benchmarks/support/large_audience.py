"""The same stock viewers through a new plain NGINX and then a new edge, played by the load generator."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from benchmarks.support import peers
from benchmarks.support.audience import VIDEO_SECONDS, held_out_traces
from benchmarks.support.load_generator import BEFORE_PLAYBACK, LoadGenerator, Round, Viewer
from benchmarks.support.testbed import ReferenceOrigin, edge_before, scratch, segment_reply, spread
from host_system.resources import usage
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import percentiles
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.reading import read_video

_PATIENCE_SECONDS = 10  # after the last request was due
_MANIFEST = reference_manifest(VIDEO_SECONDS)


class Viewing(NamedTuple):
    video: str
    """Each name is a video of its own to a cache."""
    trace: HeadTrace
    arrival: float


class ManifestCachingOrigin(ReferenceOrigin):
    """Lets caches keep the manifest. Else plain NGINX holds each viewer at its lock for five seconds."""

    def look_up(self, request: OriginRequest) -> OriginResponse:
        return super().look_up(request)._replace(headers=segment_reply(0).headers)


def cold_audience(count: int, arrival_seconds: float) -> list[Viewing]:
    traces, arrivals = held_out_traces(), spread(count, arrival_seconds)
    return [Viewing(str(number), traces[number % len(traces)], arrival) for number, arrival in enumerate(arrivals)]


def beside_plain(viewings: Sequence[Viewing], seconds: float, flags: Sequence[str] = ()) -> dict[str, Any]:
    """Each viewer watches for this many seconds."""
    viewers = scripted_viewers(viewings, seconds)
    with scratch() as folder, ManifestCachingOrigin({"/v/manifest.mpd": _MANIFEST}) as origin:
        generator = LoadGenerator(folder)
        with peers.plain_nginx(origin.url) as peer:
            plain = _play(generator, origin, peer.url, viewers, {"nginx": peer.pid})
        with edge_before(origin.url, *flags) as edge:
            processes = {each["name"]: each["pid"] for each in edge.stats()["processes"]}
            ours = _play(generator, origin, edge.url, viewers, {"all": edge.child.pid, **processes})
    return {
        "viewers": len(viewers),
        "cpu_vs_plain": ours["cpu_seconds"]["all"] / plain["cpu_seconds"]["nginx"],
        "p95_ms": ours["segment_ms"]["p95"],
        "p95_vs_plain": ours["segment_ms"]["p95"] / plain["segment_ms"]["p95"],
        "fetches_vs_plain": ours["origin_fetches"] / plain["origin_fetches"],
        "extra_failures": ours["failed_requests"] - plain["failed_requests"],
        "viewahead": ours,
        "plain_nginx": plain,
    }


def scripted_viewers(viewings: Sequence[Viewing], seconds: float, manifest: bytes = _MANIFEST) -> list[Viewer]:
    video = read_video(manifest, "http://origin.invalid/manifest.mpd")
    scripts: dict[int, list[Round]] = {}
    for trace in {id(each.trace): each.trace for each in viewings}.values():
        rounds = scripts[id(trace)] = [Round(BEFORE_PLAYBACK, ["/manifest.mpd"])]
        for round_ in RequestSchedule(trace, seconds=seconds).rounds(video.period_at, 0):
            addresses = (ask.track.address(ask.segment_index) for ask in round_.asks)
            paths = [urlsplit(each.url).path for each in addresses if each]
            rounds.append(Round(max(round_.time, BEFORE_PLAYBACK), paths))
    return [
        Viewer(arrival, [Round(time, [f"/v/{name}{path}" for path in paths]) for time, paths in scripts[id(trace)]])
        for name, trace, arrival in viewings
    ]


def _play(
    generator: LoadGenerator, origin: ReferenceOrigin, url: str, viewers: Sequence[Viewer], processes: dict[str, int]
) -> dict[str, Any]:
    """A segment's time lasts until its slowest tile is there."""
    time.sleep(1)  # for what a start still has to do
    cpu_before, fetches_before = {name: usage(pid).cpu_seconds for name, pid in processes.items()}, origin.requests
    last_due = max(viewer.arrival + viewer.rounds[-1].time for viewer in viewers)
    outcomes = generator.play(url, viewers, last_due + _PATIENCE_SECONDS)
    time.sleep(1)  # what is done after the viewers have left counts too
    segments = [each for each in outcomes if each.round.paths[0].endswith(".m4s")]
    return {
        "cpu_seconds": {name: round(usage(pid).cpu_seconds - cpu_before[name], 2) for name, pid in processes.items()},
        "segment_ms": percentiles([each.seconds for each in segments]),
        "manifest_ms": percentiles([each.seconds for each in outcomes if each.round.paths[0].endswith(".mpd")]),
        "origin_fetches": origin.requests - fetches_before,
        "tile_hit_share": sum(each.hits for each in segments) / sum(len(each.round.paths) for each in segments),
        "failed_requests": sum(each.failed for each in outcomes),
    }
