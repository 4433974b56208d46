"""Opening a live source. One FFmpeg decodes it into a pipe, so that a source that can be opened only once is enough."""

import fcntl
import hashlib
import logging
import os
import re
import select
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from host_system.errors import ViewaheadError
from host_system.processes import Child
from media_prep import ffmpeg
from media_prep.source import appearance
from media_prep.source.interpretation import Overrides
from media_prep.source.metadata.reading import read_metadata
from media_prep.source.metadata.streams import read_streams
from media_prep.source.projection import DUAL_FISHEYE, EAC
from media_prep.source.video import Source, probe, source_from_metadata

log = logging.getLogger(__name__)

_URL = re.compile(r"[a-zA-Z][\w+.-]*:")
_QUIET_SECONDS = 5  # before the user is told that the source has not begun
_USUAL_RATE = 30
_PLAYLIST_ENTRIES = 10_000


class Capture:
    """Raw pictures and sound, in NUT, on `output`."""

    def __init__(self, child: Child, location: str, name: str, sample: Path) -> None:
        assert child.stdout
        self.child, self.output, self.name, self._location = child, child.stdout, name, location
        self._sample = sample
        self._about: list[str] = []
        self._errors: deque[str] = deque(maxlen=1)
        self._opened = threading.Event()
        self._listener = threading.Thread(target=self._listen, name="capture", daemon=True)
        self._listener.start()
        if hasattr(fcntl, "F_SETPIPE_SZ"):
            with suppress(OSError):
                fcntl.fcntl(self.output, fcntl.F_SETPIPE_SZ, 2**20)

    def _listen(self) -> None:
        assert self.child.stderr
        with suppress(ValueError):
            for raw in self.child.stderr:
                line = raw.decode(errors="replace").rstrip()
                if re.search(r"\[(error|fatal)\] ", line):
                    self._errors.append(re.sub(r"^(\[[^]]*\] *)+", "", line))
                if not self._opened.is_set():
                    self._about.append(line.replace("[info] ", ""))
                if "Output #0" in line:
                    self._opened.set()
        self._opened.set()

    def description(self) -> str:
        """What FFmpeg says of the source, once the first picture has come."""
        if not self._opened.wait(_QUIET_SECONDS):
            log.warning("waiting for pictures from %s", self.name)
            self._opened.wait()
        about = "\n".join(self._about)
        if "Input #0" in about and not read_streams(about).video:
            raise ViewaheadError(f"{self.name} is not a video: it has no pictures")
        if "Output #0" not in about:
            raise ViewaheadError(f"cannot read {self.name}: {self.last_error() or 'it ended before its first picture'}")
        return about

    def last_error(self) -> str:
        """Of a capture that has ended."""
        self._listener.join()
        return "".join(self._errors).replace(f"{self._location}: ", "").replace(self._location, self.name)[:200]

    def first_picture(self) -> list[appearance.Sample]:
        """Of a stream. Empty if it has not come yet."""
        return appearance.read_sample(self._sample.read_bytes()) if self._sample.exists() else []

    def has_backlog(self) -> bool:
        return bool(select.select([self.output], [], [], 0)[0])


def public_name(location: str) -> str:
    """Without a camera's password."""
    return re.sub(r"//[^/]*@", "//", location).partition("?")[0] if "://" in location else location


def identity(location: str) -> str:
    """The same for each broadcast from one source."""
    name = Path(location).resolve() if os.path.isfile(location) else public_name(location)
    return f"live-{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}"


@contextmanager
def capturing(location: str, input_format: str | None, overrides: Overrides) -> Iterator[tuple[Capture, Source, bool]]:
    """Also gives what the source is, and whether it comes faster than real time if it is let."""
    is_recording = os.path.isfile(location) and not input_format and not location.endswith(".sdp")
    source = probe(Path(location), overrides) if is_recording else None
    with tempfile.TemporaryDirectory(prefix="viewahead-") as scratch:
        command = [str(ffmpeg.program()), "-hide_banner", "-nostats", "-nostdin", "-loglevel", "level+info"]
        command += _looped(source, Path(scratch)) if source else _inputs(location, input_format)
        command += _mapped(source, overrides)
        # Ten bits stay, for tone mapping.
        command += ["-vf", "scale=out_range=tv,format=yuv420p|yuv420p10le", "-c:v", "rawvideo", "-c:a", "pcm_s16le"]
        # Pictures must not wait for sound that has stopped, and an index would grow for ever.
        command += ["-max_interleave_delta", "300000", "-write_index", "0", "-f", "nut", "-"]
        sample = Path(scratch, "sample")
        if not source:
            command += ["-map", "0:V:0", "-vf", appearance.SAMPLING, "-frames:v", "1"]
            command += ["-flush_packets", "1", "-f", "rawvideo", f"file:{sample}"]
        stdin = None if location in ("-", "pipe:", "pipe:0") else subprocess.DEVNULL
        with Child(command, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
            try:
                capture = Capture(child, location, public_name(location), sample)
                about = capture.description()
                recorded = bool(source or input_format == "lavfi" or re.search(r"Duration: \d", about))
                yield capture, source or _streamed(capture.name, about, overrides), recorded
            finally:
                child.stop(grace=0)


def _mapped(source: Source | None, overrides: Overrides) -> list[str]:
    """A stream's tracks are not known before it is open. Its other pictures would cost too much to decode."""
    if source:
        wanted = [f"V:{number}" for number in source.tracks] + [f"a:{number}" for number in _sound_streams(source)]
    else:
        may_have_two_tracks = overrides.projection in (DUAL_FISHEYE, EAC)
        wanted = ["V:0", "V:1?", "a?"] if may_have_two_tracks else ["V:0", "a?"]
    return [word for each in wanted for word in ("-map", f"0:{each}")]


def _sound_streams(source: Source) -> list[int]:
    return sorted({track.stream for track in source.sound})


def as_captured(source: Source) -> Source:
    """With its tracks numbered as they are in the pipe, which has only those of a recording that are used."""
    if not source.frames:
        return source
    sound = tuple(replace(track, stream=_sound_streams(source).index(track.stream)) for track in source.sound)
    return replace(source, tracks=tuple(range(len(source.tracks))), sound=sound)


def _looped(source: Source, scratch: Path) -> list[str]:
    if source.seeks_exactly:
        return ["-stream_loop", "-1", *ffmpeg.reading(source.path)]
    # A seek to the start of a transport stream misses its first key frame, so the file is opened anew each time.
    (scratch / "source").symlink_to(source.path.absolute())
    (playlist := scratch / "playlist").write_text("file source\n" * _PLAYLIST_ENTRIES)
    return ["-stream_loop", "-1", "-f", "concat", *ffmpeg.reading(playlist)]


def _inputs(location: str, input_format: str | None) -> list[str]:
    if input_format:
        return ["-f", input_format, "-i", location]
    if os.path.isdir(location):
        raise ViewaheadError(f"{location} is a folder, not a video")
    if os.path.isfile(location):  # a session description
        return ["-protocol_whitelist", "file,udp,rtp", "-i", os.path.abspath(location)]
    if os.path.exists(location):
        return ["-i", os.path.abspath(location)]
    if location == "-" or _URL.match(location):
        return ["-i", location]
    raise ViewaheadError(f"{location} does not exist: give a file, a URL, or a device with its --input-format")


def _streamed(name: str, about: str, overrides: Overrides) -> Source:
    streams = read_metadata(about, None)
    first, *others = streams.video
    pictures = [first, *(each for each in others[:1] if (each.size, each.program) == (first.size, first.program))]
    stated = re.search(r"([\d.]+) fps", first.line) or re.search(r"([\d.]+) tbr", first.line)
    rate = Fraction(stated[1]) if stated and float(stated[1]) else Fraction(_USUAL_RATE)
    source = source_from_metadata(Path(name), streams._replace(video=pictures), rate, overrides)
    source = replace(source, tracks=tuple(range(len(source.tracks))))
    # FFmpeg turns red, green and blue into BT.601 at any size.
    return replace(source, matrix="smpte170m") if re.search(r", [a0]?(rgb|bgr|gbr)", first.line) else source
