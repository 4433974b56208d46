"""How many live SegmentTimeline streams the edge follows: each has 72 Representations, and updates every second."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from benchmarks.support.audience import held_out_traces
from benchmarks.support.load_generator import LoadGenerator, Round, Viewer
from benchmarks.support.testbed import edge_before, scratch, segment_reply
from host_system.resources import usage
from prediction.offline.reference_video import GRID, INITIALIZATION_BYTES, ORIGIN_DELAY, TILE_BYTES, reference_video
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import percentiles
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tile_player.origin.origin_thread import OriginThread
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.mpd.reader import SRD_SCHEME

_COUNTS, _QUICK_COUNTS = (6, 15, 30, 45, 60), (6, 30, 45)
_SEGMENTS, _QUICK_SEGMENTS, _WARM_UP_SEGMENTS = 40, 20, 8
_WINDOW_SEGMENTS = 15
_LAG_SECONDS = 0.5  # from a segment's publication to its viewer's requests
_TIMESCALE = 90_000
_LOST_HITS = 0.01  # of all tiles, beside the fewest streams


def run(quick: bool) -> dict[str, Any]:
    levels = []
    for count in _QUICK_COUNTS if quick else _COUNTS:
        levels.append(measure(count, _QUICK_SEGMENTS if quick else _SEGMENTS))
        print(levels[-1], flush=True)
    least = levels[0]["tile_hit_share"] - _LOST_HITS
    held = [level["streams"] for level in levels if level["tile_hit_share"] >= least and not level["failed_requests"]]
    return {"streams_followed": max(held, default=0), "levels": levels}


def measure(count: int, segments: int) -> dict[str, Any]:
    """Each stream has one stock viewer, who fetches the manifest with each segment. All have the same head."""
    packager = _Packager(count)
    with scratch() as folder, OriginThread(packager.answer, ORIGIN_DELAY) as origin, edge_before(origin.url) as edge:
        generator = LoadGenerator(folder)
        qualities = list(islice(_qualities(held_out_traces()[0]), _WARM_UP_SEGMENTS + segments))
        before, began = usage(edge.child.pid).cpu_seconds, time.time()
        viewers = [packager.viewer(stream, qualities, began) for stream in range(count)]
        outcomes = generator.play(edge.url, viewers, len(qualities) + 10)
        cores = (usage(edge.child.pid).cpu_seconds - before) / (time.time() - began)
        by_process = {each["name"]: each["cpu_seconds"] for each in edge.admin("/healthz")["processes"]}
    tiles = [each for each in outcomes if each.round.time >= _WARM_UP_SEGMENTS and len(each.round.paths) > 1]
    return {
        "streams": count,
        "tile_hit_share": sum(each.hits for each in tiles) / sum(len(each.round.paths) for each in tiles),
        "segment_ms": percentiles([each.seconds for each in tiles]),
        "failed_requests": sum(each.failed for each in outcomes),
        "cores": cores,
        "cpu_seconds_since_start": by_process,
    }


def _qualities(trace: HeadTrace) -> Iterator[list[int]]:
    """For each segment, of each tile."""
    rounds = RequestSchedule(trace).rounds(reference_video(trace.end).period_at, 0)
    return ([ask.track.quality for ask in round_.asks] for round_ in rounds if round_.completes)


class _Packager:
    """Serves /STREAM/FILE. The streams publish at even phases of the second, each a minute into its broadcast."""

    def __init__(self, count: int) -> None:
        self._starts = [int(time.time()) - 60 + round(stream / count, 3) for stream in range(count)]
        self._sets = "".join(map(_adaptation_set, range(len(GRID))))

    def viewer(self, stream: int, qualities: Sequence[Sequence[int]], now: float) -> Viewer:
        first = math.ceil(now - self._starts[stream]) - 1
        rounds = []
        for second, own in enumerate(qualities):
            ticks = (first + second) * _TIMESCALE
            rounds.append(Round(second, [f"/{stream}/manifest.mpd"]))
            rounds.append(Round(second, [f"/{stream}/t{tile}-q{each}-{ticks}.m4s" for tile, each in enumerate(own)]))
        return Viewer(self._starts[stream] + first + 1 + _LAG_SECONDS - now, rounds)

    def answer(self, request: OriginRequest) -> OriginResponse:
        _, stream, name = request.path.split("/")
        start = self._starts[int(stream)]
        published = int(time.time() - start)
        if name == "manifest.mpd":
            return OriginResponse(200, self.manifest(start, published), segment_reply(0).headers[1:])
        if name.endswith("-init.mp4"):
            return segment_reply(INITIALIZATION_BYTES)
        _, quality, ticks = name.removesuffix(".m4s").split("-")
        is_there = ticks.isdecimal() and int(ticks) < published * _TIMESCALE
        return segment_reply(TILE_BYTES[int(quality[1:])]) if is_there else OriginResponse(404)

    def manifest(self, start: float, published: int) -> bytes:
        """As FFmpeg writes it: each Representation has a template and a timeline of its own."""
        entry = f'<S t="{(published - _WINDOW_SEGMENTS) * _TIMESCALE}" d="{_TIMESCALE}" r="{_WINDOW_SEGMENTS - 1}"/>'
        sets = self._sets.format(number=published - _WINDOW_SEGMENTS + 1, entry=entry)
        return (
            '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic" minimumUpdatePeriod="PT1S" '
            f'availabilityStartTime="{_iso(start)}" publishTime="{_iso(start + published)}" '
            f'timeShiftBufferDepth="PT{_WINDOW_SEGMENTS}S"><Period id="0" start="PT0S">{sets}</Period></MPD>'
        ).encode()


def _adaptation_set(tile: int) -> str:
    ladder = "".join(
        f'<Representation id="t{tile}-q{quality}" mimeType="video/mp4" codecs="avc1.42c01e" bandwidth="{8 * size}" '
        f'width="640" height="480" sar="1:1">\n<SegmentTemplate timescale="{_TIMESCALE}" startNumber="{{number}}" '
        'initialization="$RepresentationID$-init.mp4" media="$RepresentationID$-$Time$.m4s">\n'
        "<SegmentTimeline>\n{entry}\n</SegmentTimeline>\n</SegmentTemplate>\n</Representation>\n"
        for quality, size in enumerate(TILE_BYTES)
    )
    place = f'<SupplementalProperty schemeIdUri="{SRD_SCHEME}" value="0,{tile % 6},{tile // 6},1,1,6,4"/>'
    return f'<AdaptationSet id="{tile}" contentType="video" frameRate="30/1">\n{place}\n{ladder}</AdaptationSet>\n'


def _iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
