"""A source video, and how FFmpeg gives its left eye as an upright equirectangular picture of the whole sphere."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from host_system.errors import ViewaheadError
from media_prep import ffmpeg
from media_prep.audio.tracks import AudioTrack, audio_tracks
from media_prep.source import appearance, colour, interpretation
from media_prep.source.colour import ToneMap
from media_prep.source.interpretation import NO_OVERRIDES, Overrides
from media_prep.source.metadata.packets import even_rate, scan
from media_prep.source.metadata.reading import container_of, read_metadata
from media_prep.source.metadata.spherical import CUBEMAP, Pose
from media_prep.source.metadata.streams import Streams, VideoStream
from media_prep.source.projection import Size, SphereMapping

_EXACTLY_SEEKABLE = ("mov", "matroska")
_SEEK_MARGIN = 12  # seconds before the wanted time, where a seek may land past its key frame
_SAMPLED_AT = (0.2, 0.5, 0.8)  # shares of the length; videos start and end on titles


class Findings(NamedTuple):
    """What the user is told of a source."""

    stream: VideoStream
    overrides: Overrides
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Source:
    path: Path
    width: int
    """Of the whole sphere, at the source's detail."""
    height: int
    frame_rate: Fraction
    frames: int
    """At that rate, to which a variable one is evened out."""
    stereo: str
    audio_channels: int
    """Of the first sound track."""
    matrix: str
    seeks_exactly: bool
    tracks: tuple[int, ...] = (0,)
    """The video tracks that hold the picture."""
    joining: str = ""
    """Filters that make one frame of two tracks."""
    eye: Size | None = None
    """Its size in the frame, where that is not the sphere's."""
    mapping: SphereMapping = SphereMapping()
    tone_map: ToneMap | None = None
    sound: tuple[AudioTrack, ...] = ()
    findings: Findings | None = field(default=None, compare=False)

    @property
    def seconds(self) -> float:
        return float(self.frames / self.frame_rate)

    @property
    def frame_graph(self) -> str:
        """The start of a filter graph. Filters that follow it get the frames as they were filmed."""
        return "".join(f"[0:V:{number}]" for number in self.tracks) + self.joining

    def from_frame(self, first: int, count: int, size: Size) -> tuple[list[str], str]:
        """FFmpeg's input arguments and a graph for `-filter_complex`, for exactly these frames at this size."""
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
        return arguments, self.frame_graph + ",".join(filters)

    def picture_filters(self, size: Size) -> str:
        eye = self.eye or (self.width, self.height)
        filters = [
            f"{interpretation.LEFT_EYE[self.stereo]},sidedata=delete",
            colour.conversion(self.mapping.input_size(eye, size), self.matrix, self.tone_map),
            *self.mapping.filters(eye, size),
            f"setsar=1,{colour.tags(self.matrix, self.tone_map)}",
        ]
        return ",".join(filters)

    def luma_at(self, seconds: float, size: Size, projection: str | None = None) -> NDArray[np.uint8]:
        """[row, column] of the frame that shows then. A `projection` is a filter that itself gives the size."""
        frame = min(self.frames - 1, int(seconds * self.frame_rate))
        scaled_to = (self.width, self.height)
        inputs, graph = self.from_frame(frame, 1, scaled_to if projection else size)
        graph += f",{projection}" if projection else ""
        raw = ffmpeg.output_of([*inputs, "-filter_complex", f"{graph},extractplanes=y", "-f", "rawvideo", "-"])
        return np.frombuffer(raw, np.uint8).reshape(size[::-1])

    def pictures(self, per_second: float, size: Size, start: float = 0.0) -> Generator[NDArray[np.uint8], None, None]:
        """[row, column, red green blue], the first at `start`."""
        graph = f"{self.frame_graph}fps={per_second}:start_time=0:round=up,{self.picture_filters(size)}"
        arguments = [*(["-ss", f"{start:.3f}"] if start else []), *ffmpeg.reading(self.path), "-filter_complex", graph]
        with ffmpeg.running([*arguments, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"]) as run:
            while len(raw := run.output.read(size[0] * size[1] * 3)) == size[0] * size[1] * 3:
                yield np.frombuffer(raw, np.uint8).reshape(size[1], size[0], 3)

    def samples(self) -> list[appearance.Sample]:
        """A few key frames as they were filmed, in small."""
        graph = self.frame_graph + appearance.SAMPLING
        return appearance.sampled(self.path, graph, [share * self.seconds for share in _SAMPLED_AT])


def probe(path: Path, overrides: Overrides = NO_OVERRIDES) -> Source:
    packets = scan(path)
    source = source_from_metadata(path, read_metadata(packets.messages, path), packets.average_rate, overrides)
    assert source.findings
    if source.tracks[0]:
        packets = scan(path, source.tracks[0])
    rate = even_rate(packets.average_rate, source.findings.stream.line)
    container = container_of(packets.messages)
    frames = max(1, round(packets.end * rate))
    source = replace(source, frame_rate=rate, frames=frames, seeks_exactly=container in _EXACTLY_SEEKABLE)
    if source.mapping.projection == CUBEMAP and source.eye:
        margin = source.mapping.padding * 3 / source.eye[0]
        if (turned := appearance.has_turned_poles(source.samples(), source.stereo, margin)) is not None:
            return replace(source, mapping=replace(source.mapping, has_turned_poles=turned))
    return source


def source_from_metadata(path: Path, streams: Streams, average_rate: Fraction, overrides: Overrides) -> Source:
    """As far as metadata tells. It does not tell the length."""
    name, warnings = str(path), list[str]()
    tracks = interpretation.picture_tracks(name, streams.video, overrides, warnings.append)
    stream, stated = tracks[0], tracks[0].spherical
    if min(stream.size) < 2:
        raise ViewaheadError(f"{name} does not say how large its pictures are")
    interpretation.refuse_unknown_projection(name, stated, overrides)
    stereo = interpretation.stereo_of(name, stated, overrides)
    joining, frame = interpretation.joining(tracks, overrides.projection)
    eye = interpretation.eye_size(frame, stereo)
    mapping = interpretation.mapping_of(name, stated, overrides, eye, stream.pixel_aspect)
    # Version 2's pose sets the picture into the world, where the sound already is.
    turn = mapping.pose if overrides.pose or stated.is_initial_view else Pose()
    # A transport stream's other programs are other channels, or the same at other qualities.
    audio = [each for each in streams.audio if each.program == stream.program] or streams.audio
    sound = audio_tracks(audio, turn, warnings.append, assume_ambisonics=overrides.ambisonics)
    if overrides.ambisonics and not any(track.ambisonics for track in sound):
        raise ViewaheadError(f"--ambisonics needs a sound track of 4, 6, 9, 11, 16 or 18 channels: {name} has none")
    if stated.is_initial_view and not overrides.pose and (mapping.pose.pitch or mapping.pose.roll):
        warnings.append("the metadata's initial view tilts the picture: if the camera was level, give --pose 0,0,0")
    if streams.subtitles:
        warnings.append("subtitles are left out")
    sphere = mapping.sphere_size(eye)
    return Source(
        path,
        *sphere,
        even_rate(average_rate, stream.line),
        0,
        stereo,
        sound[0].channels if sound else 0,
        colour.matrix_of(stream),
        seeks_exactly=False,
        tracks=tuple(each.number for each in tracks),
        joining=joining,
        eye=None if mapping == SphereMapping() else eye,
        mapping=mapping,
        tone_map=ToneMap.of(stream),
        sound=sound,
        findings=Findings(stream, overrides, tuple(warnings)),
    )
