"""The viewport stream: real viewers on real links, its speed from 4K to 16K, and its two predictors."""

import asyncio
import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.support import clips, data
from benchmarks.support.testbed import edge_before, scratch
from benchmarks.support.viewport_stream.outages import Viewing, best_hrr, hrr_outside_outages, outage_share, recoveries
from benchmarks.support.viewport_stream.whole_cube import Comparison, WholeCube, whole_cubes
from host_system import processes
from host_system.errors import ViewaheadError
from media_prep import ffmpeg
from media_prep.annotation.side_files import tiled_video
from media_prep.manifest import add_pose_model, serialized
from media_prep.viewport_stream.pose_training import train_pose_model
from prediction.players.request_schedule import RequestSchedule
from prediction.viewport_stream.levels import BitrateLevels
from prediction.viewport_stream.poses import Lstm, PosePredictor, regression
from tile_player.metrics import PlayerMetrics
from tile_player.network.bandwidth_log import BandwidthLog, read_bandwidth_log
from tile_player.network.session import NetworkOptions
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback
from tile_player.viewport_stream.scoring import Scores
from tile_player.viewport_stream.viewer import ViewportStreamViewer
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.mpd.xml import parse_xml
from viewport_stream.blocks import blocks_for, share_of_view
from viewport_stream.cube import CubeMap

_CLIP = "video/overpass_2048x1024_4s.mp4"  # constants were chosen on other clips
_SIZE, _SEGMENTS, _SECONDS = (3840, 1920), 4, 20
_WHOLE_CRFS = (18, 22, 26, 32)  # the first is that of the cube's tiles
_ROUND_TRIPS = {"report": 0.04, "5g": 0.02}  # by how a log's name starts


def run(quick: bool) -> dict[str, Any]:
    clip = data.data_folder() / _CLIP
    videos = data.TEST_VIDEOS[: 1 if quick else None]
    models = {video: train_pose_model(data.earlier_viewers(video)) for video in videos}
    with scratch() as folder:
        clips.prepare(clip, folder / "clip", "--layout=cubemap", "--size={}x{}".format(*_SIZE))
        speeds = {"4K": _flat_out(folder / "clip", 300, clip)}
        for name, width in () if quick else (("8K", 7680), ("16K", 15360)):
            speeds[name] = _large(clip, folder / name, width)
        logs = [file for file in sorted((data.data_folder() / "bandwidth").iterdir()) if _kind(file) in _ROUND_TRIPS]
        played = judged(clip, folder, play(folder, models, dict(enumerate(logs[:: 4 if quick else 1]))))
    at_4k = {name: speeds["4K"][name] for name in ("fps", "cores_at_full_rate")}
    return {**at_4k, **played, "sources": speeds, "hrr_by_seconds_ahead": _predictors(models)}


class Watched(NamedTuple):
    """On one log."""

    scores: Scores
    viewings: list[Viewing]
    cpu_seconds: float
    """Of the sessions' processes."""


def play(folder: Path, models: dict[int, Lstm], logs: dict[int, Path]) -> dict[str, Watched]:
    """Each log has the test viewers of its number, one for each video."""
    manifest = folder / "clip/manifest.mpd"
    for video, model in models.items():
        manifest.with_name(f"{video}.json").write_bytes(model.to_bytes())
        add_pose_model(root := parse_xml(manifest.read_bytes()), f"{video}.json")
        manifest.with_name(f"{video}.mpd").write_bytes(serialized(root))
    watched = {}
    with (
        OriginThread(clips.looped(folder, _SEGMENTS, _SECONDS + 1), 0.08) as origin,
        edge_before(origin.url, "--viewport-cores=2") as edge,
    ):
        for number, file in logs.items():
            scores = Scores()
            viewings = []
            log = read_bandwidth_log(file)
            before = _sessions_cpu_seconds()
            for turn, video in enumerate(models):
                trace = clips.from_second(data.later_viewers(video)[number], 30)
                link = BandwidthLog(*(np.roll(each, -60 * turn) for each in (log.seconds, log.rates)))
                viewer = Playback(f"{edge.url}/clip/{video}.mpd", RequestSchedule(trace, seconds=_SECONDS))
                viewing = _watch(viewer, link, _ROUND_TRIPS[_kind(file)], scores)
                viewings.append(asyncio.run_coroutine_threadsafe(viewing, origin.loop).result())
            watched[file.stem] = Watched(scores, viewings, _sessions_cpu_seconds() - before)
    return watched


def _sessions_cpu_seconds() -> float:
    """Waits for the last session to end, since only then is its time counted to the gateway."""
    transcoders = (each for each in psutil.Process().children(recursive=True) if _is_transcoder(each))
    gateway = min(transcoders, key=psutil.Process.create_time)
    while gateway.children():
        time.sleep(0.1)
    return float(gateway.cpu_times().children_user + gateway.cpu_times().children_system)


def _is_transcoder(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return "edge_app.viewport_stream" in process.cmdline()
    return False


async def _watch(viewer: Playback, link: BandwidthLog, round_trip: float, scores: Scores) -> Viewing:
    link_began, earlier = asyncio.get_running_loop().time(), scores.frames
    await ViewportStreamViewer(
        viewer, NetworkOptions(round_trip=round_trip, bandwidth=link), PlayerMetrics(), scores
    ).run()
    displays = [each._replace(clock=each.clock - link_began) for each in scores.displays[earlier:]]
    return Viewing(link, round_trip, displays)


def _kind(log: Path) -> str:
    return log.name.partition("_")[0]


def judged(clip: Path, folder: Path, watched: dict[str, Watched]) -> dict[str, Any]:
    cube = CubeMap.of(tiled_video((folder / "clip/manifest.mpd").read_bytes(), folder / "clip/manifest.mpd"))
    strips, ladder = whole_cubes(clip, _SIZE, cube, _WHOLE_CRFS, folder)
    links = {name: _of_log(own, cube, strips, ladder) for name, own in watched.items()}
    means = (
        "hrr",
        "best_hrr",
        "hrr_outside_outages",
        "hrr_of_delivered",
        "bytes_saved",
        "bytes_saved_of_source",
        "ssim",
    )
    return {name: fmean(link[name] for link in links.values()) for name in means} | {
        "recovery_seconds": max((each for link in links.values() for each in link["recovery_seconds"]), default=None),
        "stalls": sum(own.scores.stalls for own in watched.values()),
        "source_mbps": 8e-6 * ladder[0].bytes_per_frame * cube.frame_rate,
        "links": links,
        "outage_share": {name: outage_share(own.viewings) for name, own in watched.items()},
    }


def _of_log(watched: Watched, cube: CubeMap, strips: Pixels, ladder: list[WholeCube]) -> dict[str, Any]:
    scores, viewings, cpu_seconds = watched
    spent = scores.received.total() / scores.frames
    views = Comparison(scores.kept, strips, ladder)
    least_frame = round(BitrateLevels.for_cube(cube).bitrates[0] / 8 / cube.frame_rate)
    best = fmean(best_hrr(each, least_frame) for each in viewings)
    # As if that share of the frames had come, each as large and as sharp as those that did.
    best_db = best * views.delivered_db + (1 - best) * views.panorama_db
    best_spent = (
        best * scores.received["viewport"] / max(1, len(scores.levels)) + scores.received["panorama"] / scores.frames
    )
    return scores.summary(lambda seconds, _: strips[int(seconds * cube.frame_rate) % len(strips)]) | {
        "best_hrr": best,
        "hrr_outside_outages": hrr_outside_outages(viewings),
        "recovery_seconds": [seconds for each in viewings for seconds in recoveries(each)],
        "cores": cpu_seconds / scores.frames * cube.frame_rate,
        "mbps": 8e-6 * spent * cube.frame_rate,
        "bytes_saved": 1 - spent / views.bytes_per_frame(views.shown_db),
        "bytes_saved_at_best_hrr": 1 - best_spent / views.bytes_per_frame(best_db),
        "bytes_saved_of_source": 1 - spent / ladder[0].bytes_per_frame,
    }


def _large(clip: Path, folder: Path, width: int) -> dict[str, Any]:
    """Half a second is prepared, and played in a loop."""
    short = folder.with_suffix(".mp4")
    ffmpeg.output_of([*ffmpeg.reading(clip), "-frames:v", "15", "-an", "-crf", "6", f"file:{short}"])
    clips.prepare(short, folder, "--layout=cubemap", f"--size={width}x{width // 2}", "--segment-duration=0.5")
    return _flat_out(folder, 45, short)


def _flat_out(folder: Path, frames: int, source: Path) -> dict[str, Any]:
    status, said = processes.run(
        [sys.executable, "-m", "benchmarks.support.viewport_stream.full_speed", folder, str(frames), source]
    )
    if status:
        raise ViewaheadError(said.strip().rpartition("\n")[2])
    return dict(json.loads(said.splitlines()[-1]))


def _predictors(models: dict[int, Lstm]) -> dict[str, dict[str, float]]:
    """Over the test viewers' whole traces, with no frame lost."""

    def hrr(predictors: dict[int, PosePredictor], ahead: float) -> float:
        shares = []
        for video, predictor in predictors.items():
            for trace in data.later_viewers(video):
                moments = np.arange(1, trace.end - 1, 0.73)
                for *expected, yaw, pitch in zip(
                    *predictor(trace, moments, ahead), *trace.at(moments + ahead), strict=True
                ):
                    shares.append(share_of_view(blocks_for(*expected), Camera(yaw, pitch)))
        return fmean(shares)

    methods: dict[str, dict[int, PosePredictor]] = {
        "last_pose": dict.fromkeys(models, lambda trace, moments, _: trace.at(moments)),
        "regression": dict.fromkeys(models, regression),
        "lstm": dict(models),
    }
    return {f"{ahead:g}": {name: hrr(own, ahead) for name, own in methods.items()} for ahead in (0.15, 0.3, 0.6)}
