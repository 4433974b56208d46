"""Encoder flags, each group with its reason, and the rungs of a quality ladder."""

import re
from typing import NamedTuple

PRESETS = ("fast", "balanced", "thorough")
HEVC_TILES = "hevc-tiles"
NARROW = 48  # pixels. Up to this width, the CU tree of newer x265 writes past its buffers, and FFmpeg may crash


class Rung(NamedTuple):
    """A constant rate factor, or bits a second for the whole sphere."""

    crf: int | None = None
    bitrate: int | None = None


class Codec(NamedTuple):
    encoder: str
    ladder: tuple[int, ...]
    highest_crf: int
    speeds: tuple[str, str, str]
    """The encoder's name for each preset."""
    bytes_per_pixel: int
    """Of memory while encoding, as measured at the fast preset."""
    quick_to_decode: tuple[str, ...] = ()
    """Further flags. With x264's, a stream is a fifth larger and decodes in little over half the time."""
    live: tuple[str, ...] = ()
    """Further flags, with which no frame is held back to look ahead."""

    def flags(
        self, rung: Rung, share: float, preset: str, segment_frames: int, *, is_narrow: bool = False
    ) -> list[str]:
        """For a rendition that has this share of the picture."""
        speed = self.speeds[PRESETS.index(preset)]
        # Whole encoders run side by side, which is faster than threads within such small pictures.
        flags = ["-c:v", self.encoder, "-threads", "1"]
        # A key frame starts each segment and stands nowhere else, so that a player can switch any tile there.
        flags += ["-g", str(segment_frames), "-keyint_min", str(segment_frames)]
        # Frames are stored in the order shown: players disagree on the time of reordered ones, and tiles must not.
        flags += ["-bf", "0"]
        if rung.bitrate:
            rate = max(4000, round(rung.bitrate * share))
            flags += ["-b:v", str(rate), "-maxrate", str(rate * 3 // 2), "-bufsize", str(rate * 2)]
        else:
            flags += ["-crf", str(rung.crf)]
        if self.encoder == "libx264":
            # `stitchable` gives every chunk the same parameter sets. The filter drops x264's 700-byte signature.
            flags += ["-preset", speed, "-x264-params", "scenecut=0:stitchable=1"]
            return [*flags, "-bsf:v", "filter_units=remove_types=6"]
        if self.encoder == "libx265":
            parameters = "scenecut=0:bframes=0:open-gop=0:info=0:pools=none:frame-threads=1:log-level=error:ctu=32"
            parameters += ":cutree=0" if is_narrow else ""
            return [*flags, "-preset", speed, "-x265-params", parameters, "-tag:v", "hvc1"]
        # Without frames held back, libaom's memory stays small enough for many encoders at once.
        usage = "realtime" if preset == "fast" else "good"
        return [
            *flags,
            *([] if rung.bitrate else ["-b:v", "0"]),
            "-usage",
            usage,
            "-cpu-used",
            speed,
            "-lag-in-frames",
            "0",
        ]


_FAST_DECODE, _NO_DELAY = ("-tune", "fastdecode"), ("-tune", "zerolatency")
# FFmpeg before 7 calls its encoders in turn. With threads of their own they use every core, for a frame's delay.
_X264_LIVE = (*_NO_DELAY, "-threads", "2", "-thread_type", "frame")

CODECS = {
    "h264": Codec("libx264", (38, 30, 22), 51, ("veryfast", "medium", "slower"), 110, _FAST_DECODE, _X264_LIVE),
    "hevc": Codec("libx265", (38, 30, 22), 51, ("superfast", "fast", "slow"), 200, _FAST_DECODE, _NO_DELAY),
    "av1": Codec("libaom-av1", (52, 40, 26), 63, ("8", "6", "4"), 200),
    # Not one of FFmpeg's. Its rungs are quantisers.
    HEVC_TILES: Codec("kvazaar", (42, 34, 26), 51, ("ultrafast", "faster", "slow"), 60),
}


def read_ladder(text: str) -> tuple[Rung, ...]:
    """From the lowest quality up, in whatever order it was given."""
    items = [item.strip().lower() for item in text.split(",")]
    if all(re.fullmatch(r"\d{1,2}", item) and int(item) for item in items):
        rungs = [Rung(crf=crf) for crf in sorted(set(map(int, items)), reverse=True)]
    elif all(re.fullmatch(r"\d{1,6}(\.\d+)?[km]", item) and float(item[:-1]) for item in items):
        rates = {round(float(item[:-1]) * (1e3 if item[-1] == "k" else 1e6)) for item in items}
        rungs = [Rung(bitrate=rate) for rate in sorted(rates)]
    else:
        rungs = []
    if not 1 <= len(rungs) <= 8:
        raise ValueError("up to eight rate factors, such as 38,30,22, or bitrates, such as 2M,6M,15M")
    return tuple(rungs)
