"""`prepare` beside one FFmpeg run for each tile and quality, and its memory as the video grows."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.support.data import data_folder
from benchmarks.support.testbed import scratch
from host_system.errors import ViewaheadError
from host_system.processes import Child, cores
from host_system.resources import usage
from media_prep import ffmpeg
from media_prep.encoding.chunks import output_flags
from media_prep.encoding.plan import EncodingPlan, Rendition, grid_areas
from media_prep.source.video import probe


def run(quick: bool) -> dict[str, Any]:
    clip = data_folder() / "video/overpass_2048x1024_4s.mp4"
    repeats = 1 if quick else 3
    with scratch() as folder:
        short, long = (_repeated(clip, times, folder) for times in (repeats, 10 * repeats))
        seconds, megabytes = _prepare(short, folder / "short")
        baseline = _one_run_each(short, folder)
        long_seconds, long_megabytes = _prepare(long, folder / "long")
        length = probe(short).seconds
    return {
        "speedup": baseline / seconds,
        "video_seconds": length,
        "seconds": seconds,
        "baseline_seconds": baseline,
        "seconds_at_ten_times": long_seconds,
        "peak_mb": megabytes,
        "peak_mb_at_ten_times": long_megabytes,
    }


def _repeated(clip: Path, times: int, folder: Path) -> Path:
    file = folder / f"{times}.mp4"
    ffmpeg.output_of(["-stream_loop", str(times - 1), *ffmpeg.reading(clip), "-an", "-c", "copy", str(file)])
    return file


def _prepare(video: Path, out: Path) -> tuple[float, float]:
    began, peak = time.monotonic(), 0.0
    with Child([sys.executable, "-m", "viewahead", "prepare", video, "--out", out], stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            peak = max(peak, usage(child.pid).megabytes)
            time.sleep(0.1)
    if child.returncode:
        raise ViewaheadError("prepare failed")
    return time.monotonic() - began, peak


def _one_run_each(video: Path, folder: Path) -> float:
    """With the same encoder flags, and as many at once as there are cores."""
    plan = EncodingPlan.for_source(probe(video))
    plan = plan.tiled(grid_areas(plan.size, 6, 4))

    def encode(rendition: Rendition) -> None:
        flags = ["-vf", ",".join(rendition.filters), *output_flags(plan, rendition)]
        ffmpeg.output_of(["-threads", "1", *ffmpeg.reading(video), *flags, str(folder / f"{rendition.id}.mp4")])

    began = time.monotonic()
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(encode, plan.spans[0].renditions))
    return time.monotonic() - began
