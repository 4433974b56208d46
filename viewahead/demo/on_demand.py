"""The demo's video behind a delayed origin and the edge, with synthetic viewers who keep coming."""

import asyncio
import itertools
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from media_prep.annotation.side_files import side_files, tiled_video, write_annotated
from media_prep.encoding.checkpoints import MANIFEST
from media_prep.encoding.plan import EncodingPlan, grid_areas
from media_prep.manifest import serialized
from media_prep.prepare import encode, preparing
from media_prep.progress import Progress
from media_prep.source.video import probe
from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import RequestHandler, folder_handler
from tile_player.replay import Playback, replay
from tile_player.synthetic import synthetic_viewer
from tracking_data.object_tracks import ObjectTrack
from viewahead.demo import scene
from viewahead.demo.scene_cache import rendered_scene, scene_folder

_EARLIER_VIEWERS = range(1000, 1020)
ARRIVAL_SECONDS = 3.1
_LONGEST_VISIT = 30.0
_VIEWERS_PER_COPY = 3


def prepare_video(video: Path | None, scratch: Path, out: Path, progress: Progress) -> tuple[float, list[ObjectTrack]]:
    """Gives its length and its objects."""
    if video:
        return _tile(video, [], out, progress), []
    tracks = scene.object_tracks()
    with scene_folder(scratch) as folder:
        video = rendered_scene(folder, progress)
        if out.exists():  # `prepare` knows what may be replaced there
            return _tile(video, tracks, out, progress), tracks
        seconds = _tile(video, tracks, folder / "tiles", progress, force=True)
        shutil.copytree(folder / "tiles", out)
    return seconds, tracks


def _tile(video: Path, tracks: Sequence[ObjectTrack], out: Path, progress: Progress, *, force: bool = False) -> float:
    """Encodes only what is not in `out` yet."""
    plan = EncodingPlan.for_source(source := probe(video))
    with preparing(out) as checkpoints:
        manifest = serialized(
            encode(plan.tiled(grid_areas(plan.size, 6, 4)), checkpoints, force=force, progress=progress)
        )
        earlier = [synthetic_viewer(seed, source.seconds, tracks) for seed in _EARLIER_VIEWERS] if tracks else []
        files = side_files(tiled_video(manifest, out), tracks, earlier)[1] if tracks else {}
        write_annotated(manifest, files, out / MANIFEST)
    return source.seconds


def under_any_name(folder: Path) -> RequestHandler:
    """/NAME/FILE is the folder's FILE. To a cache each name is another video, so it never gets warm for good."""
    content = folder_handler(folder)
    return lambda request: content(request._replace(target="/" + request.target[1:].partition("/")[2]))


async def send_viewers(
    edge_url: str,
    seconds: float,
    tracks: Sequence[ObjectTrack],
    metrics: PlayerMetrics,
    on_arrival: Callable[[int], None],
) -> None:
    """Until it is cancelled."""
    async with asyncio.TaskGroup() as group:
        for number in itertools.count():
            trace = synthetic_viewer(number, min(seconds, _LONGEST_VISIT), tracks)
            script = RequestSchedule(trace, "postloading" if number % 2 else "stock")
            url = f"{edge_url}/showing-{number // _VIEWERS_PER_COPY + 1}/{MANIFEST}"
            group.create_task(replay([Playback(url, script)], metrics))
            await asyncio.sleep(ARRIVAL_SECONDS)
            on_arrival(number + 1)
