"""Making small videos, and decoding what was prepared from them."""

import subprocess
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np

from host_system.programs import find_program
from media_prep import ffmpeg
from media_prep.annotation.side_files import tiled_video
from tiled_dash.video import INITIALIZATION


@cache
def _bundled_ffmpeg():
    return find_program("ffmpeg", "bundled")


def run_ffmpeg(arguments):
    """For a test's own encoding and decoding: the bundled FFmpeg is one file, and starts ten times as fast."""
    command = [_bundled_ffmpeg(), "-loglevel", "error", "-y", *arguments]
    ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode(errors="replace")
    return ran.stdout


def make_video(path, size="384x192", rate="30", seconds=3, *flags, sound=False):
    inputs = ["-f", "lavfi", "-i", f"testsrc2=size={size}:rate={rate}:duration={seconds}"]
    inputs += ["-f", "lavfi", "-i", f"sine=duration={seconds}"] * sound
    run_ffmpeg([*inputs, "-preset", "veryfast", "-crf", "12", "-g", "40", *flags, f"file:{path}"])
    return path


def luma(path, size, filters="null"):
    """[frame, row, column]"""
    flags = ["-map", "0:V:0", "-vf", f"{filters},extractplanes=y", "-fps_mode", "passthrough", "-f", "rawvideo", "-"]
    return np.frombuffer(run_ffmpeg([*ffmpeg.reading(path), *flags]), np.uint8).reshape(-1, size[1], size[0])


def prepared(out):
    return tiled_video((out / "manifest.mpd").read_bytes(), out / "manifest.mpd")


def file_of(track, segment_index):
    return Path(unquote(urlsplit(track.address(segment_index).url).path))


def joined(track, scratch, segment_indices=None):
    parts = [
        file_of(track, segment_index).read_bytes()
        for segment_index in (INITIALIZATION, *(segment_indices or track.segment_indices))
    ]
    (file := scratch / "joined.mp4").write_bytes(b"".join(parts))
    return file


def stitched(period, scratch, quality=-1, segment_indices=None):
    """The Period's tiles put back together, as `luma` gives them."""
    picture = None
    for ladder in period.ladders:
        _, x, y, width, height, total_width, total_height = ladder[quality].representation.region
        frames = luma(joined(ladder[quality], scratch, segment_indices), (width, height))
        picture = np.zeros((len(frames), total_height, total_width), np.uint8) if picture is None else picture
        picture[:, y : y + height, x : x + width] = frames
    return picture


def worst_psnr(one, other):
    assert one.shape == other.shape
    return 10 * np.log10(255**2 / max(((a.astype(float) - b) ** 2).mean() for a, b in zip(one, other, strict=True)))
