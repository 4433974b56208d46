"""Kvazaar, which encodes the tiles, and MP4Box, which gives each a track."""

import errno
import re
import shutil
import signal
from pathlib import Path

from host_system.errors import ViewaheadError
from media_prep.encoding.codecs import CODECS, PRESETS, Rung
from media_prep.encoding.plan import EncodingPlan
from media_prep.hevc_tiles.layout import grid_of, level_of

KVAZAAR, MP4BOX = "kvazaar", "MP4Box"
_SOURCES = {KVAZAAR: "https://github.com/ultravideo/kvazaar", MP4BOX: "part of GPAC, https://gpac.io"}
# Without a profile it reads and writes no settings in the user's home.
_QUIETLY = ["-p=0", "-noprog", "-logs=all@error"]


def require_programs() -> None:
    if missing := [f"{name} ({source})" for name, source in _SOURCES.items() if not shutil.which(name)]:
        raise ViewaheadError(
            f"--codec hevc-tiles needs {' and '.join(missing)} on the PATH. "
            "Without that, --codec hevc makes HEVC tiles that are decoded one by one"
        )


def encoding_command(plan: EncodingPlan, rung: Rung, threads: int, out: str) -> list[str]:
    """It reads raw frames from standard input."""
    source = plan.source
    command = [KVAZAAR, "--input", "-", "--input-res", "{}x{}".format(*plan.size), "--output", out]
    command += ["--input-fps", f"{source.frame_rate.numerator}/{source.frame_rate.denominator}"]
    command += ["--preset", CODECS[plan.codec].speeds[PRESETS.index(plan.preset)]]
    command += ["--threads", str(threads), "--force-level", level_of(plan)]
    # A key frame starts each segment, and frames are stored in the order shown, as with the other codecs.
    command += ["--period", str(plan.segment_frames), "--gop", "lp-g4d3t1", "--no-open-gop"]
    # Each tile is a slice that refers to nothing outside itself, so it can stand beside tiles of other qualities.
    command += ["--tiles", "{}x{}".format(*grid_of(plan))]
    command += ["--slices", "tiles", "--mv-constraint", "frametilemargin", "--no-tmvp"]
    # All qualities share one picture parameter set, so the quantiser must not be in it.
    command += ["--set-qp-in-cu", *(["--bitrate", str(rung.bitrate)] if rung.bitrate else ["--qp", str(rung.crf)])]
    # A picture's checksum would be wrong for any mix of qualities.
    command += ["--hash", "none", "--no-info", "--no-psnr"]
    matrix = "bt709" if source.tone_map else source.matrix
    colours = ("bt2020nc", "bt2020") if matrix == "bt2020" else (matrix, "bt709")
    return [*command, "--colormatrix", colours[0], "--colorprim", colours[1], "--transfer", "bt709", "--range", "tv"]


def splitting_command(plan: EncodingPlan, stream: str, out: str) -> list[str]:
    rate = f"{plan.timescale}/{plan.ticks(1) // plan.segment_frames}"
    track = f"{stream}:split_tiles:fps={rate}:timescale={plan.timescale}"
    return [MP4BOX, *_QUIETLY, "-tmp", ".", "-add", track, "-new", out]


def segmenting_command(plan: EncodingPlan, movie: str, folder: Path) -> list[str]:
    command = [MP4BOX, *_QUIETLY, "-dash", str(plan.ticks(1)), "-dash-scale", str(plan.timescale), "-rap"]
    # One initialization segment serves every chunk and quality, so no segment may lean on defaults in its own.
    command += ["-no-frags-default", "-profile", "live"]
    return [*command, "-out", f"{folder.name}/manifest.mpd", movie]


def check(program: str, status: int, messages: str) -> None:
    if status == -signal.SIGXFSZ or "No space left on device" in messages:
        raise OSError(errno.ENOSPC, "No space left on device")
    if status == -signal.SIGKILL:
        raise ViewaheadError(f"{program} was killed, perhaps for want of memory: try --jobs 1 or a smaller --size")
    if status:
        lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", messages).splitlines() if line.strip()]
        causes = [line for line in lines if re.search("error|fail|invalid|unrecog", line, re.IGNORECASE)]
        raise ViewaheadError(f"{program} failed: {(causes or lines[-1:] or [f'status {status}'])[0][:200]}")
