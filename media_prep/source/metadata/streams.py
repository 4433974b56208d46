"""A source's streams, from FFmpeg's messages, since the bundled FFmpeg comes without ffprobe."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from media_prep.source.metadata.ambisonics import Ambisonics
from media_prep.source.metadata.spherical import EQUIRECTANGULAR, Bounds, Pose, Spherical

_PACKINGS = {
    "2D": "mono",
    "top and bottom": "top-bottom",
    "side by side": "left-right",
    "top and bottom (inverted)": "bottom-top",
    "side by side (inverted)": "right-left",
    # Every frame is then a whole picture, or the decoder gives one eye only.
    "unspecified": None,
}
_NAMED_LAYOUTS = {"mono": 1, "stereo": 2, "downmix": 2, "binaural": 2, "quad": 4, "hexagonal": 6}
_NAMED_LAYOUTS |= {"octagonal": 8, "cube": 8, "hexadecagonal": 16}
_ROLES = {"(visual impaired)": "description", "(descriptions)": "description", "(comment)": "commentary"}
_NUMBER = r"(-?[\d.]+)"


class Colour(NamedTuple):
    """In FFmpeg's names. Empty where it is not stated."""

    bits: int
    matrix: str
    primaries: str
    transfer: str
    is_full_range: bool


@dataclass
class Stream:
    number: int
    """Among those of its kind, as in FFmpeg's `0:a:1`."""
    text: str
    """Its line, then its metadata and side data."""
    program: int

    @property
    def line(self) -> str:
        return self.text.partition("\n")[0]


@dataclass
class VideoStream(Stream):
    spherical: Spherical = field(default_factory=Spherical)
    container_transfer: str = ""
    """FFmpeg forgets it where the codec's own header is blank, as that of ProRes often is."""

    @property
    def size(self) -> tuple[int, int]:
        """As FFmpeg gives the frames, which is upright."""
        found = re.search(r", (\d+)x(\d+)", self.line)
        width, height = (int(found[1]), int(found[2])) if found else (0, 0)
        return (height, width) if self._is_on_its_side else (width, height)

    @property
    def pixel_aspect(self) -> float:
        stated = re.findall(r"SAR ([1-9]\d*):([1-9]\d*)", self.line)
        aspect = int(stated[-1][0]) / int(stated[-1][1]) if stated else 1.0
        return 1 / aspect if self._is_on_its_side else aspect

    @property
    def _is_on_its_side(self) -> bool:
        return bool(re.search(r"rotation of -?90\.", self.text))

    @property
    def colour(self) -> Colour:
        found = re.search(r", ([a-z0][a-z\d_]+)(?:\(([^)]*)\))?, \d+x\d+", self.line)
        pixels, details = (found[1], (found[2] or "").split(", ")) if found else ("", [])
        bits = re.search(r"(?:p|gray|rgb|^p0)(9|1[0246])[lb]e", pixels)
        depth = int(bits[1]) if bits else 16 if re.search(r"(48|64)[lb]e", pixels) else 8
        named = next((each for each in details if re.match(r"(bt|smpte|unknown/|gbr|reserved/|ictcp|ipt)", each)), "")
        names = [name if name not in ("unknown", "reserved") else "" for name in named.split("/")]
        matrix, primaries, transfer = names if len(names) == 3 else names[:1] * 3
        # A stream in HLG may pose as SDR for older decoders, and name its true transfer only with its frames.
        if of_frames := re.search(r"^color_trc:(smpte2084|arib-std-b67)$", self.text, re.MULTILINE):
            transfer = of_frames[1]
        return Colour(depth, matrix, primaries, transfer or self.container_transfer, "pc" in details)

    @property
    def peak_nits(self) -> float | None:
        for pattern in (r"MaxCLL=(\d+)", r"max_luminance=([\d.]+)"):
            if (found := re.search(pattern, self.text)) and float(found[1]):
                return float(found[1])
        return None

    @property
    def dolby_vision_profile(self) -> int | None:
        found = re.search(r"DOVI configuration record: .*?profile: (\d+)", self.text)
        return int(found[1]) if found else None

    def reported(self) -> Spherical:
        """As far as FFmpeg understands it. That is all there is to know of a live stream."""
        packing = re.search(r"(?:stereo ?3d|stereoscopic information): (?:type - )?([^,\n]+)(.*)", self.text, re.I)
        stereo = None
        if packing:
            name = packing[1].replace(" (inverted)", "").strip()
            if "(inverted)" in packing[0]:
                name += " (inverted)"
            stereo = _PACKINGS.get(name, "interleaved")
        if not (found := re.search(r"spherical(?: mapping)?: ([a-z -]+)(.*)", self.text, re.I)):
            return Spherical(stereo=stereo)
        projection = found[1].strip().replace("tiled ", "").replace(" ", "-")
        angles = re.search(rf"\({_NUMBER}/{_NUMBER}/{_NUMBER}\)", found[2])
        pose = Pose.checked(*map(float, angles.groups())) if angles else None
        padding = re.search(r"\[pad (\d+)\]", found[2])
        bounds = self._bounds(found[2]) if projection == EQUIRECTANGULAR else None
        projection = projection if projection != "rectilinear" else None
        return Spherical(projection, stereo, bounds, pose, int(padding[1]) if padding else None)

    def _bounds(self, text: str) -> Bounds | None:
        if not (found := re.search(r"\[(\d+), (\d+), (\d+), (\d+)\]", text)):
            return None
        left, top, right, bottom = map(int, found.groups())
        width, height = self.size[0] + left + right, self.size[1] + top + bottom
        return Bounds(top / height, bottom / height, left / width, right / width)


@dataclass
class AudioStream(Stream):
    sa3d: bytes | None = None

    @property
    def layout(self) -> str:
        found = re.search(r" Hz, ([^,]+)", self.line)
        return found[1].replace(" (default)", "") if found else ""

    @property
    def channels(self) -> int:
        """0 for sound that FFmpeg cannot decode."""
        if re.search(r"Audio: (none|apple_apac)\b", self.line):
            return 0
        if counted := re.match(r"(\d+) channels", self.layout):
            return int(counted[1])
        if field_order := re.match(r"ambisonic (\d+)(\+?)", self.layout):
            return int((int(field_order[1]) + 1) ** 2) + 2 * bool(field_order[2])
        name = self.layout.partition("(")[0].strip()
        if re.fullmatch(r"\d+(\.\d+)+", name):
            return sum(map(int, name.split(".")))
        return _NAMED_LAYOUTS.get(name, 2 if name else 0)

    @property
    def reported_ambisonics(self) -> Ambisonics | None:
        return Ambisonics.of(self.channels) if self.layout.startswith("ambisonic") else None

    @property
    def language(self) -> str:
        found = re.match(r"\d+:\d+(?:\[\w+\])?\(([a-zA-Z]{2,3}(?:-[a-zA-Z\d]{1,8})*)\)", self.line)
        return found[1] if found and found[1] != "und" else ""

    @property
    def title(self) -> str:
        found = re.search(r"^ +(?:title|name) +: (.+)", self.text, re.MULTILINE | re.IGNORECASE)
        return "".join(filter(str.isprintable, found[1])).strip()[:100] if found else ""

    @property
    def role(self) -> str:
        """In DASH's words, if it has a special one."""
        return next((role for flag, role in _ROLES.items() if flag in self.line), "")

    @property
    def is_default(self) -> bool:
        return "(default)" in self.line


class Streams(NamedTuple):
    video: list[VideoStream]
    audio: list[AudioStream]
    subtitles: int


def read_streams(messages: str) -> Streams:
    about = messages.partition("\nOutput #0")[0].partition("\nStream mapping")[0]
    video: list[VideoStream] = []
    audio: list[AudioStream] = []
    subtitles, program, seen = 0, 0, set()
    for part in re.split(r"\n {1,4}(?=Stream #|Program \d)", about)[1:]:
        text = part.removeprefix("Stream #")
        found = re.match(r"(\d+:\d+)\S*: (\w+):", text)
        program += part.startswith("Program")
        if not found or found[1] in seen:  # a stream is listed under each program that has it
            continue
        seen.add(found[1])
        if found[2] == "Video" and "(attached pic)" not in text.partition("\n")[0]:
            video.append(VideoStream(len(video), text, program))
        elif found[2] == "Audio":
            audio.append(AudioStream(len(audio), text, program))
        subtitles += found[2] == "Subtitle"
    return Streams(video, audio, subtitles)
