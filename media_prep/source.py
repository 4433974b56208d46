"""What a source video is, read by FFmpeg alone, since the bundled one comes without ffprobe."""

import math
import re
from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from media_prep import ffmpeg
from tiled_dash.errors import ViewaheadError

STEREO_MODES = ("auto", "mono", "top-bottom", "left-right")

_USUAL_RATES = [Fraction(rate) for rate in (24, 25, 30, 48, 50, 60, 90, 120)]
_USUAL_RATES += [Fraction(rate * 1000, 1001) for rate in (24, 30, 60, 120)]
_EYES = {"top and bottom": "top-bottom", "side by side": "left-right"}
_EXACTLY_SEEKABLE = ("mov", "matroska")
_DISCARDED = re.compile(rb"F=0x\w*[4-7C-F]\b")  # a packet that an edit list cuts off, kept since others refer to it
_SEEK_MARGIN = 12  # seconds before the wanted time, where a seek may land past its key frame


@dataclass(frozen=True)
class Source:
    path: Path
    width: int
    """Of one eye."""
    height: int
    frame_rate: Fraction
    frames: int
    """At that rate, to which a variable one is evened out."""
    stereo: str
    audio_channels: int
    matrix: str
    seeks_exactly: bool

    @property
    def seconds(self) -> float:
        return float(self.frames / self.frame_rate)

    def from_frame(self, first: int, count: int, size: tuple[int, int]) -> tuple[list[str], str]:
        """FFmpeg's input arguments and filters for exactly these frames of the left eye, at this size."""
        start = first / self.frame_rate
        seek = start if self.seeks_exactly else max(Fraction(0), start - _SEEK_MARGIN)
        # The frame before the seek point is needed too: at a variable rate it may still be showing.
        arguments = [*(["-noaccurate_seek", "-ss", f"{float(seek):.6f}"] if seek else []), *ffmpeg.reading(self.path)]
        filters = [
            f"fps={self.frame_rate}:start_time={float(start - seek):.6f}",
            *([f"setpts=PTS-STARTPTS,fps={self.frame_rate}"] if start != seek else []),
            "tpad=stop=-1:stop_mode=clone",
            f"trim=end_frame={count}",
            self.picture_filters(size),
        ]
        return arguments, ",".join(filters)

    def picture_filters(self, size: tuple[int, int]) -> str:
        # The matrix is stated, since a player guesses it from the size, and a tile is smaller than its picture.
        # Chromium believes it only beside primaries and a transfer, which a wide-gamut source brings itself.
        colours = "bt2020nc" if self.matrix == "bt2020" else f"{self.matrix}:color_primaries=bt709:color_trc=bt709"
        return (
            f"crop={self.width}:{self.height}:0:0,sidedata=delete,"
            f"scale={size[0]}:{size[1]}:in_color_matrix={self.matrix}:out_color_matrix={self.matrix}:out_range=tv,"
            f"format=yuv420p,setsar=1,setparams=range=tv:colorspace={colours}"
        )

    def luma_at(self, seconds: float, size: tuple[int, int], projection: str | None = None) -> NDArray[np.uint8]:
        """[row, column] of the frame that shows then. A `projection` is a filter that itself gives the size."""
        frame, scaled_to = min(self.frames - 1, int(seconds * self.frame_rate)), (self.width, self.height)
        inputs, filters = self.from_frame(frame, 1, scaled_to if projection else size)
        filters += f",{projection}" if projection else ""
        raw = ffmpeg.output_of([*inputs, "-map", "0:V:0", "-vf", f"{filters},extractplanes=y", "-f", "rawvideo", "-"])
        return np.frombuffer(raw, np.uint8).reshape(size[::-1])

    def pictures(
        self, per_second: float, size: tuple[int, int], start: float = 0.0
    ) -> Generator[NDArray[np.uint8], None, None]:
        """[row, column, red green blue], the first at `start`."""
        filters = f"fps={per_second}:start_time=0:round=up,{self.picture_filters(size)}"
        arguments = [*(["-ss", f"{start:.3f}"] if start else []), *ffmpeg.reading(self.path), "-map", "0:V:0"]
        with ffmpeg.running([*arguments, "-vf", filters, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"]) as run:
            while len(raw := run.output.read(size[0] * size[1] * 3)) == size[0] * size[1] * 3:
                yield np.frombuffer(raw, np.uint8).reshape(size[1], size[0], 3)


def probe(path: Path, stereo: str = "auto") -> Source:
    """Reads every packet, without decoding: headers misstate length and rate too often."""
    if not path.is_file():
        raise ViewaheadError(f"{path} is a folder, not a video" if path.is_dir() else f"{path} does not exist")
    path.open("rb").close()
    messages = ""
    try:
        with ffmpeg.running(
            [*ffmpeg.reading(path), "-map", "0:V:0", "-c", "copy", "-f", "framecrc", "-"], level="info"
        ) as run:
            header, packets, first, end = _read_packets(run.output)
            run.child.wait()
            messages = run.messages()
    except ffmpeg.FfmpegError:
        sound_only = "Audio:" in messages and "matches no streams" in messages
        cause = "it has only sound" if sound_only else "FFmpeg cannot read it"
        cause = "it is cut short, or still being written" if "moov atom not found" in messages else cause
        raise ViewaheadError(f"{path} is not a video: {cause}") from None
    container = (re.findall(r"^Input #0, (\w+)", messages, re.MULTILINE) or [""])[0]
    if container in ("tty", "bin") or not packets or not video_stream(messages):
        raise ViewaheadError(f"{path} is not a video: it has no pictures")
    if packets == 1:
        raise ViewaheadError(f"{path} is a still picture, not a video")
    if re.search(r"partial file|File ended prematurely", messages):
        raise ViewaheadError(f"{path} is cut short: its pictures stop after {float(end):.1f} s")
    width, height = map(int, header["dimensions"].split("x"))
    source = described(path, messages, (width, height), packets / max(end - first, Fraction(1, 1000)), stereo)
    return replace(source, frames=max(1, round(end * source.frame_rate)), seeks_exactly=container in _EXACTLY_SEEKABLE)


def _streams(messages: str) -> list[str]:
    about = messages.partition("\nOutput #0")[0].partition("\nStream mapping")[0]
    return re.split(r"\n +Stream #", about)[1:]


def video_stream(messages: str) -> str:
    """What FFmpeg's messages say of the input's pictures, if it has any."""
    return next((each for each in _streams(messages) if "Video:" in each and "(attached pic)" not in each), "")


def described(path: Path, messages: str, size: tuple[int, int], average_rate: Fraction, stereo: str) -> Source:
    """As far as FFmpeg's messages tell. They do not tell its length."""
    video, (width, height) = video_stream(messages), size
    if projection := re.search(r"spherical(?: mapping)?: (?!equirect|tiled equi)([\w -]+)", video, re.IGNORECASE):
        raise ViewaheadError(f"{path} is a {projection[1].strip()} video: convert it to equirectangular first")
    if re.search(r"rotation of -?90\.", video):
        width, height = height, width
    if stereo == "auto":
        stated = re.search(r"stereo ?3d: (top and bottom|side by side)", video, re.IGNORECASE)
        stereo = _EYES[stated[1]] if stated else "mono"
    return Source(
        path,
        width // 2 if stereo == "left-right" else width,
        height // 2 if stereo == "top-bottom" else height,
        _even_rate(average_rate, video),
        0,
        stereo,
        _channels(next((each.partition("\n")[0] for each in _streams(messages) if "Audio:" in each), "")),
        _matrix(video.partition("\n")[0], width, height),
        seeks_exactly=False,
    )


def _read_packets(lines: Iterable[bytes]) -> tuple[dict[str, str], int, Fraction, Fraction]:
    """The listing's header, the number of packets shown, and when the first starts and the last ends."""
    header, count, first, end = {}, 0, 2**62, 0
    for line in lines:
        if line.startswith(b"#"):
            header[line[1:].split()[0].decode()] = line.partition(b": ")[2].decode(errors="replace").strip()
        elif len(fields := line.split(b",")) >= 6 and not _DISCARDED.search(line):
            time = int(fields[2]) if int(fields[2]) > -(2**62) else int(fields[1])
            if time >= 0:
                count, first, end = count + 1, min(first, time), max(end, time + int(fields[3]))
    tick = Fraction(header.get("tb", "1"))
    return header, count, first * tick, end * tick


def _even_rate(average: Fraction, stream: str) -> Fraction:
    """The usual rate that is nearest. Where frames are missing, the rate of the others, so that none is dropped."""
    stated = re.search(r"([\d.]+) tbr", stream)
    rate = Fraction(stated[1]) if stated and 0.98 * average <= Fraction(stated[1]) <= 61 else average
    nearest = min(_USUAL_RATES, key=lambda usual: abs(math.log(usual / rate)))
    return nearest if abs(nearest / rate - 1) < 0.02 else Fraction(min(120, max(1, round(rate))))


def _channels(stream: str) -> int:
    if not stream:
        return 0
    layout = (re.findall(r" Hz, ([^,]+)", stream) or ["stereo"])[0]
    known = {"mono": 1, "1 channels": 1, "quad": 4, "4.0": 4, "4 channels": 4, "ambisonic 1": 4, "5.1": 6, "7.1": 8}
    return next((count for name, count in known.items() if layout.startswith(name)), 2)


def _matrix(stream: str, width: int, height: int) -> str:
    stated = re.search(r"\((?:tv, |pc, )?(bt709|bt2020|bt470bg|smpte170m)", stream)
    if stated:
        return stated[1].replace("bt470bg", "smpte170m")
    return "bt709" if width >= 1280 or height > 576 else "smpte170m"
