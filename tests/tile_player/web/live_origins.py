"""Live origins for the browser player. Each frame is one flat grey that tells its number."""

import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import formatdate

from tile_player import WEB_PLAYER
from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from tile_player.origin.origin_thread import OriginThread

TILES, RATE, SEGMENT, CYCLE = 4, 10, 0.5, 50
SRD = '<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="0,{},0,1,1,4,1"/>'


def grey_at(seconds):
    return (4 + 4 * (int(seconds * RATE + 1e-4) % CYCLE)) * 255 / 219


def packager_command(folder, *flags, pace=("-re",)):
    """FFmpeg's own DASH muxer. Streams 2t and 2t+1 are tile t's qualities, and stream 8 is the sound."""
    picture = f"color=size=32x64:rate={RATE},geq=lum=20+4*mod(N\\,{CYCLE}):cb=128:cr=128"
    command = ["ffmpeg", "-nostdin", "-v", "error", *pace, "-f", "lavfi", "-i", picture]
    command += [*pace, "-f", "lavfi", "-i", "sine=sample_rate=16000"]
    for stream in range(2 * TILES):
        command += ["-map", "0", f"-b:v:{stream}", f"{100 + 100 * (stream % 2)}k"]
    sets = [f"id={tile},descriptor={SRD.format(tile)},streams={2 * tile},{2 * tile + 1}" for tile in range(TILES)]
    command += [
        "-map",
        "1",
        "-aac_coder",
        "fast",
        "-c:v",
        "libx264",
        "-preset",
        "ultrafast",
        "-tune",
        "zerolatency",
        "-threads",
        "1",
    ]
    command += ["-g", str(int(RATE * SEGMENT)), "-f", "dash", "-seg_duration", str(SEGMENT)]
    return [
        *command,
        "-adaptation_sets",
        " ".join([*sets, f"id={TILES},streams=a"]),
        *flags,
        str(folder / "manifest.mpd"),
    ]


@contextmanager
def packager(folder, *flags):
    folder.mkdir(exist_ok=True)
    with subprocess.Popen(packager_command(folder, *flags)) as process:
        try:
            yield process
        finally:
            process.kill()


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


class ScriptedOrigin(OriginThread):
    """Publishes a recording's segments by a clock of its own, `age` seconds into the broadcast."""

    def __init__(self, recording, age, skew=0.0, attributes='timeShiftBufferDepth="PT20S"', elements=""):
        self.recording, self.skew, self.attributes, self.elements = recording, skew, attributes, elements
        self.start_time = self.now() - age
        self.lateness, self.sends_date = 0.0, False
        self.lost = lambda stream, number: False
        self.calls = []
        self.periods = lambda period: period
        self._player = folder_handler(WEB_PLAYER.parent)
        super().__init__(self._answer, 0)

    def now(self):
        return time.time() + self.skew

    def _answer(self, call):
        self.calls.append(call.path)
        name = call.path.rpartition("/")[2]
        date = (("Date", formatdate(self.now(), usegmt=True)),)
        if name == "time":
            return OriginResponse(200, iso(self.now()).encode(), date)
        if name.endswith(".mpd"):
            return OriginResponse(200, self._manifest().encode(), date if self.sends_date else ())
        if name.startswith("chunk"):
            stream, number = map(int, name.removeprefix("chunk-stream").removesuffix(".m4s").split("-"))
            if self.now() < self.start_time + number * SEGMENT + self.lateness or self.lost(stream, number):
                return OriginResponse(404)
        if name.endswith(".m4s"):
            return OriginResponse(200, (self.recording / name).read_bytes())
        return self._player(call)

    def _manifest(self):
        text = (self.recording / "manifest.mpd").read_text()
        period = self.periods(text[text.index("<Period") : text.index("</MPD>")])
        elements = self.elements.format(now=iso(self.now()))
        return (
            f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic" availabilityStartTime="{iso(self.start_time)}" '
            f'publishTime="{iso(self.now())}" {self.attributes}>{period}{elements}</MPD>'
        )
