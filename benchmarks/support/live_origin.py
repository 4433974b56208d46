"""FFmpeg's own DASH muxer as a live origin, and the moments at which it really publishes."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import formatdate
from pathlib import Path

from benchmarks.support import data
from benchmarks.support.origin_side import LoggingOrigin
from benchmarks.support.testbed import scratch
from host_system.errors import ViewaheadError
from host_system.processes import Child
from media_prep import ffmpeg
from media_prep.encoding.plan import grid_areas
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse, folder_handler
from tiled_dash.mpd.reader import SRD_SCHEME
from tiled_dash.reading import read_video
from tiled_dash.video import TiledPeriod, TiledVideo, Track

KINDS = ("number", "timeline")
MANIFEST = "manifest.mpd"
SIZE, GRID, FRAME_RATE = (576, 288), (6, 4), 10
_BITRATES = ("20k", "50k", "140k")  # of a tile; the highest is seven times the lowest, as in the reference video
_CLIP = "video/ricoh_people_640x322_40s.mp4"
_POLL_SECONDS = 0.003
_PATIENCE_SECONDS = 30


class LiveOrigin(LoggingOrigin):
    """/COPY/FILE is the muxer's FILE. To a cache each copy is a stream of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._files = folder, folder_handler(folder)
        self.calls: list[tuple[str, float, int]] = []
        """Each request's path, time and status."""
        self.published: dict[int, float] = {}
        """When each segment's last file appeared. All times are by `time.monotonic`."""
        self.video: TiledVideo
        """As the first manifest has it."""
        self._awaited: defaultdict[int, asyncio.Event] = defaultdict(asyncio.Event)
        super().__init__(self._look_up)

    @property
    def period(self) -> TiledPeriod:
        return self.video.tiled_periods[0]

    def lateness(self) -> list[float]:
        """Seconds from each segment's time in the manifest to its publication. FFmpeg is often early."""
        to_unix_time = time.time() - time.monotonic()
        published = dict(self.published)
        return [
            when + to_unix_time - self.video.complete_at(self.period.timing_track, segment_index)
            for segment_index, when in published.items()
        ]

    def _look_up(self, request: OriginRequest) -> OriginResponse:
        if request.path == "/time":
            now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            answer = OriginResponse(200, now.encode(), (("Cache-Control", "no-store"),))
        else:
            answer = self._files(request._replace(target="/" + request.target[1:].partition("/")[2]))
        self.calls.append((request.path, time.monotonic(), answer.status))
        return answer._replace(headers=(*answer.headers, ("Date", formatdate(usegmt=True))))

    def file_of(self, track: Track, segment_index: int) -> str:
        """Also for a segment that the first manifest did not list, since all segments are equally long."""
        return track.segments.address(segment_index - track.first_segment_index).url.rpartition("/")[2]

    async def publication(self, segment_index: int) -> float:
        try:
            await asyncio.wait_for(self._awaited[segment_index].wait(), _PATIENCE_SECONDS)
        except TimeoutError:
            raise ViewaheadError("FFmpeg has stopped publishing segments") from None
        return self.published[segment_index]

    async def watch_folder(self) -> None:
        segment_index = self.period.timing_track.first_segment_index
        while True:
            files = [self.folder / self.file_of(track, segment_index) for track in self.period.tracks]
            for file in files:
                while not file.exists():
                    await asyncio.sleep(_POLL_SECONDS)
            # The time of the rename, since a busy loop notices it later.
            self.published[segment_index] = max(file.stat().st_ctime for file in files) - time.time() + time.monotonic()
            self._awaited[segment_index].set()
            segment_index += 1


@contextmanager
def live_origin(kind: str, clip: Path | None = None) -> Iterator[LiveOrigin]:
    """It loops the clip, which is the Ricoh footage unless one is given."""
    with (
        scratch() as folder,
        LiveOrigin(folder) as origin,
        Child(_muxer(kind, clip or data.data_folder() / _CLIP, f"{origin.url}/time"), cwd=folder) as muxer,
    ):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (manifest := folder / MANIFEST).exists():
            if muxer.poll() is not None or time.monotonic() > deadline:
                raise ViewaheadError("FFmpeg's DASH muxer did not start")
            time.sleep(0.02)
        origin.video = read_video(manifest.read_bytes(), f"{origin.url}/copy/{MANIFEST}")
        watching = asyncio.run_coroutine_threadsafe(origin.watch_folder(), origin.loop)
        try:
            yield origin
        finally:
            watching.cancel()


def _muxer(kind: str, clip: Path, time_url: str) -> list[str]:
    areas, qualities = grid_areas(SIZE, *GRID), len(_BITRATES)
    tiles = "".join(f"[t{tile}]" for tile in range(len(areas)))
    graph = [f"[0:v]fps={FRAME_RATE},scale={SIZE[0]}:{SIZE[1]},setsar=1,split={len(areas)}{tiles}"]
    streams, sets = [], []
    for tile, area in enumerate(areas):
        own = range(tile * qualities, (tile + 1) * qualities)
        graph.append(f"[t{tile}]{area.crop},split={qualities}{''.join(f'[s{stream}]' for stream in own)}")
        for stream, bitrate in zip(own, _BITRATES, strict=True):
            streams += ["-map", f"[s{stream}]", f"-b:v:{stream}", bitrate]
        place = ",".join(map(str, (0, *area, *SIZE)))
        descriptor = f'<SupplementalProperty schemeIdUri="{SRD_SCHEME}" value="{place}"/>'
        sets.append(f"id={tile},descriptor={descriptor},streams={','.join(map(str, own))}")
    command = [str(ffmpeg.program()), "-loglevel", "error", "-re", "-stream_loop", "-1"]
    command += [*ffmpeg.reading(clip), "-filter_complex_threads", "1"]
    command += ["-filter_complex", ";".join(graph), *streams]
    command += ["-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-threads", "1"]
    command += ["-g", str(FRAME_RATE), "-f", "dash", "-seg_duration", "1", "-adaptation_sets", " ".join(sets)]
    command += ["-window_size", "15", "-update_period", "1", "-utc_timing_url", time_url]
    use_timeline, variable = ("1", "$Time$") if kind == "timeline" else ("0", "$Number$")
    return [*command, "-use_timeline", use_timeline, "-media_seg_name", f"$RepresentationID$-{variable}.m4s", MANIFEST]
