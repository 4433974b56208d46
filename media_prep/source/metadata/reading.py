"""The one place where a source's metadata is gathered: from its container, its frames and FFmpeg."""

import re
from contextlib import suppress
from pathlib import Path

from media_prep import ffmpeg
from media_prep.source.metadata import matroska_tracks, mp4_tracks
from media_prep.source.metadata.spherical import Spherical
from media_prep.source.metadata.streams import Streams, read_streams


def container_of(messages: str) -> str:
    found = re.search(r"^Input #0, (\w+)", messages, re.MULTILINE)
    return found[1] if found else ""


def read_metadata(messages: str, path: Path | None) -> Streams:
    """`messages` are FFmpeg's on opening the source. A live stream has no path."""
    streams, container = read_streams(messages), container_of(messages)
    pictures: list[Spherical] = []
    sounds: list[bytes | None] = []
    if path:
        with path.open("rb") as file:
            if container == "mov":
                pictures, sounds, transfers = mp4_tracks.read_tracks(file)
                for stream, transfer in zip(streams.video, transfers, strict=False):
                    stream.container_transfer = transfer
            elif container == "matroska":
                pictures = matroska_tracks.read_tracks(file)
        if streams.video:
            streams.video[0].text += _about_first_frame(path)
    for stream in streams.video:
        own = pictures[stream.number] if stream.number < len(pictures) else Spherical()
        stream.spherical = own if own.fault else own.over(stream.reported())
    for sound, box in zip(streams.audio, sounds, strict=False):
        sound.sa3d = box
    return streams


def _about_first_frame(path: Path) -> str:
    """H.264 and HEVC may state frame packing, light levels and HLG only there."""
    arguments = [*ffmpeg.reading(path), "-map", "0:V:0", "-frames:v", "1", "-vf", "showinfo", "-f", "null", "-"]
    lines = []
    with suppress(ffmpeg.FfmpegError), ffmpeg.running(["-threads", "1", *arguments], level="info") as run:
        run.child.wait()
        lines = re.findall(r"side data - ((?:stereo|mastering|content light).*)", run.messages(), re.IGNORECASE)
        lines += re.findall(r"color_trc:\S+", run.messages())
    return "".join(f"\n{line}" for line in lines)
