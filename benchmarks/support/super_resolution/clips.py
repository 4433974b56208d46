"""The clips on which super-resolution is measured, each cut to the same length and prepared alike."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.support import clips, data
from benchmarks.support.testbed import scratch
from media_prep import ffmpeg
from media_prep.source.video import probe
from tiled_dash.pictures import Original

SEGMENTS = 4
# The city is synthetic: a camera that turns by 3.6° a second inside an 8K photograph, and so has true 4K detail.
_TURNING = "scale=7680:3840:out_range=tv,format=yuv420p,loop=-1:1,setpts=N/25/TB,scroll=h=0.0004"
CLIPS = {
    "overpass": ("overpass_2048x1024_4s.mp4", "null", 30),
    "tunnel": ("tunnel_pano_1920x1080_7s.mp4", "null", 25),
    "city": ("photo_city_8192x4096.jpg", f"{_TURNING},scale=3840:1920:flags=lanczos", 25),
    "people": ("ricoh_people_640x322_40s.mp4", "null", 30),
}


@contextmanager
def clip_folder(quick: bool) -> Iterator[Path]:
    """The full run keeps its clips in the folder that VIEWAHEAD_PREPARED_CLIPS names, if it is set."""
    if not quick and (named := os.environ.get("VIEWAHEAD_PREPARED_CLIPS")):
        (kept := Path(named).resolve()).mkdir(parents=True, exist_ok=True)
        yield kept
    else:
        with scratch() as folder:
            yield folder


def prepare(name: str, folder: Path, quick: bool) -> dict[str, Any]:
    """Writes NAME.mp4 and the folder NAME, and last NAME.json: what `prepare` says of the models.

    A clip whose NAME.json is there already is used as it is.
    """
    if not (report := folder / f"{name}.json").is_file():
        report.write_text(json.dumps(_prepare(name, folder, quick)))
    return dict(json.loads(report.read_text()))


def _prepare(name: str, folder: Path, quick: bool) -> dict[str, Any]:
    file, filters, frame_rate = CLIPS[name]
    source = folder / f"{name}.mp4"
    lossless = ["-c:v", "libx264", "-preset", "ultrafast", "-qp", "0"]
    cut = ["-vf", filters, "-an", "-frames:v", str(SEGMENTS * frame_rate)]
    source.unlink(missing_ok=True)
    ffmpeg.output_of([*ffmpeg.reading(data.data_folder() / "video" / file), *cut, *lossless, str(source)])
    flags = ["--super-resolution", "--ladder=38,34,30,26,22", *(["--training-steps=600"] * quick)]
    return dict(clips.prepare(source, folder / name, *flags)["super_resolution"])


def looped_original(clip: Path) -> Original:
    source = probe(clip)
    frame_of = cache(lambda frame, size: source.luma_at(float((frame + 0.5) / source.frame_rate), size))
    return lambda seconds, size: frame_of(int(seconds * source.frame_rate) % source.frames, size)
