"""A file's length and frame rate, from every packet of a video track: headers misstate both too often."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from host_system.errors import ViewaheadError
from media_prep import ffmpeg
from media_prep.source.metadata.reading import container_of
from media_prep.source.metadata.streams import read_streams

_USUAL_RATES = [Fraction(rate) for rate in (24, 25, 30, 48, 50, 60, 90, 120)]
_USUAL_RATES += [Fraction(rate * 1000, 1001) for rate in (24, 30, 60, 120)]
_DISCARDED = re.compile(rb"F=0x\w*[4-7C-F]\b")  # a packet that an edit list cuts off, kept since others refer to it


class Packets(NamedTuple):
    messages: str
    """FFmpeg's, on opening the file."""
    average_rate: Fraction
    end: Fraction


def scan(path: Path, track: int = 0) -> Packets:
    """Nothing is decoded."""
    if not path.is_file():
        raise ViewaheadError(f"{path} is a folder, not a video" if path.is_dir() else f"{path} does not exist")
    path.open("rb").close()
    messages = ""
    listing = ["-map", f"0:V:{track}", "-c", "copy", "-f", "framecrc", "-"]
    try:
        with ffmpeg.running([*ffmpeg.reading(path), *listing], level="info") as run:
            packets, first, end = _read_listing(run.output)
            run.child.wait()
            messages = run.messages()
    except ffmpeg.FfmpegError:
        sound_only = "Audio:" in messages and "matches no streams" in messages
        cause = "it has only sound" if sound_only else "FFmpeg cannot read it"
        cause = "it is cut short, or still being written" if "moov atom not found" in messages else cause
        if fault := re.search(r"Invalid bounding rectangle|\w+ spherical metadata|Unknown spherical[\w ]*", messages):
            raise ViewaheadError(
                f"{path} has spherical metadata that FFmpeg refuses ({fault[0].lower()}): export or tag it again"
            ) from None
        raise ViewaheadError(f"{path} is not a video: {cause}") from None
    if container_of(messages) in ("tty", "bin") or not packets or not read_streams(messages).video:
        raise ViewaheadError(f"{path} is not a video: it has no pictures")
    if packets == 1:
        raise ViewaheadError(f"{path} is a still picture, not a video")
    if re.search(r"partial file|File ended prematurely", messages):
        raise ViewaheadError(f"{path} is cut short: its pictures stop after {float(end):.1f} s")
    return Packets(messages, packets / max(end - first, Fraction(1, 1000)), end)


def _read_listing(lines: Iterable[bytes]) -> tuple[int, Fraction, Fraction]:
    """The number of packets shown, and when the first starts and the last ends."""
    tick, count, first, end = Fraction(1), 0, 2**62, 0
    for line in lines:
        if line.startswith(b"#tb "):
            tick = Fraction(line.partition(b": ")[2].decode().strip())
        elif len(fields := line.split(b",")) >= 6 and not line.startswith(b"#") and not _DISCARDED.search(line):
            time = int(fields[2]) if int(fields[2]) > -(2**62) else int(fields[1])
            if time >= 0:
                count = count + 1
                first = min(first, time)
                end = max(end, time + int(fields[3]))
    return count, first * tick, end * tick


def even_rate(average: Fraction, stream: str) -> Fraction:
    """The usual rate that is nearest. Where frames are missing, the rate of the others, so that none is dropped."""
    stated = re.search(r"([\d.]+) tbr", stream)
    rate = Fraction(stated[1]) if stated and 0.98 * average <= Fraction(stated[1]) <= 61 else average
    nearest = min(_USUAL_RATES, key=lambda usual: abs(math.log(usual / rate)))
    return nearest if abs(nearest / rate - 1) < 0.02 else Fraction(min(120, max(1, round(rate))))
