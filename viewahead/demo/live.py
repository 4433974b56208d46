"""The demo as a broadcast: `viewahead prepare --live`, and synthetic viewers at and behind its edge."""

import asyncio
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from host_system.errors import ViewaheadError
from host_system.processes import Child, cores
from media_prep.encoding.checkpoints import MANIFEST
from media_prep.progress import Progress
from media_prep.source.video import probe
from prediction.players.request_schedule import Habits, RequestSchedule
from tile_player.metrics import PlayerMetrics
from tile_player.replay import Playback, replay
from tile_player.synthetic import synthetic_viewer
from tiled_dash.mpd import read_manifest
from tracking_data.object_tracks import ObjectTrack
from viewahead.demo import scene
from viewahead.demo.on_demand import ARRIVAL_SECONDS
from viewahead.demo.scene_cache import rendered_scene, scene_folder

_POLL_SECONDS = 0.05
_VISIT_SECONDS = 20.0
# Of the viewers of one copy of the stream. One who wants a deep buffer asks for each segment as soon as it is listed.
_AUDIENCE = ((Habits(buffer=4), 0.0), (Habits(), 6.0), (Habits(postloads=True), 10.0))


class DemoBroadcast(NamedTuple):
    encoder: Child
    started: float
    """Unix time."""
    loop_seconds: float
    tracks: Sequence[ObjectTrack]

    async def send_viewers(self, edge_url: str, metrics: PlayerMetrics, on_arrival: Callable[[int], None]) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as group:
            for number in itertools.count():
                if self.encoder.poll() is not None:
                    raise ViewaheadError("the broadcast has ended")
                copy, place = divmod(number, len(_AUDIENCE))
                url = f"{edge_url}/showing-{copy + 1}/{MANIFEST}"
                group.create_task(replay([self._play(url, number, *_AUDIENCE[place])], metrics))
                await asyncio.sleep(ARRIVAL_SECONDS)
                on_arrival(number + 1)

    def _play(self, url: str, seed: int, habits: Habits, behind: float) -> Playback:
        """The trace starts with the current loop of the scene, so that it follows the balloons."""
        position = max(0.0, time.time() - self.started - behind)
        into_loop = position % self.loop_seconds if self.tracks else 0.0
        trace = synthetic_viewer(seed, into_loop + _VISIT_SECONDS, self.tracks, self.loop_seconds)
        trace = replace(trace, time=trace.time + position - into_loop)
        return Playback(url, RequestSchedule(trace, habits, seconds=_VISIT_SECONDS), start=behind)


@contextmanager
def broadcasting(video: Path | None, scratch: Path, out: Path, progress: Progress) -> Iterator[DemoBroadcast]:
    tracks = [] if video else scene.object_tracks()
    # Left to guess, `prepare` takes the scene's regular pattern for stereo, or for a cube map.
    known = [] if video else ["--stereo=mono", "--projection=equirectangular"]
    if video is None:
        with scene_folder(scratch) as folder:
            video = rendered_scene(folder, progress)
    source = probe(video)
    # The edge, the viewers and a browser need their share of the cores too.
    width, ladder = (1920, "38,30,22") if cores() >= 8 else (960, "36,22")
    width = min(width, source.width)
    command = [sys.executable, "-m", "viewahead", "prepare", "--live", str(video.absolute()), f"--out={out}"]
    command += [f"--size={width}x{width * source.height // source.width}", f"--ladder={ladder}", *known]
    with Child(command, stdout=subprocess.DEVNULL) as encoder:
        _wait_for_manifest(encoder, out / MANIFEST)
        manifest = read_manifest((out / MANIFEST).read_bytes(), (out / MANIFEST).as_uri())
        yield DemoBroadcast(encoder, manifest.availability_start_time, source.seconds, tracks)


def _wait_for_manifest(encoder: Child, manifest: Path) -> None:
    """It appears whole, once the first segments are there. The encoder gives up by itself if they do not come."""
    while encoder.poll() is None:
        if manifest.exists():
            return
        time.sleep(_POLL_SECONDS)
    raise ViewaheadError("the broadcast did not start")
