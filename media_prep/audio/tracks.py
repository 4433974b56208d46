"""Which sound tracks a prepared video gets, and how each is encoded so that no channel is mixed or lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from media_prep.audio.sound_field import rotation, stereo_gains
from media_prep.source.metadata.ambisonics import Ambisonics, read_sa3d
from media_prep.source.metadata.spherical import Pose
from media_prep.source.metadata.streams import AudioStream
from tiled_dash.geometry.sphere import Floats

FIRST_ID = "audio"
_MOST_CHANNELS = 64
# AAC's own configurations. Browsers play no others, and it would cut the treble from what it takes for a subwoofer.
_AAC_LAYOUTS = {"4.0", "5.0", "5.1", "7.1"}
_NEAREST_AAC_LAYOUT = {"4 channels": "4.0", "5.0(side)": "5.0", "5.1(side)": "5.1"}
_OPUS_LAYOUTS = {"3.0", "quad", "6.1"}
_OPUS_SPEAKERS, _OPUS_AMBISONICS, _OPUS_DISCRETE = 1, 2, 255  # its mapping families


class AudioCodec(NamedTuple):
    title: str
    encoder: str
    name: str
    """In a manifest."""
    frame_samples: int
    delay: int
    """Samples of silence that the encoder puts first, which the manifest tells players to skip."""


AAC = AudioCodec("AAC", "aac", "mp4a.40.2", 1024, 1024)
OPUS = AudioCodec("Opus", "libopus", "opus", 960, 312)


@dataclass(frozen=True)
class AudioTrack:
    id: str
    stream: int
    """Its source, as in FFmpeg's `0:a:1`."""
    channels: int
    layout: str
    codec: AudioCodec = AAC
    routing: str = ""
    """A filter that says where each channel goes. Without one, FFmpeg goes by the layout."""
    opus_family: int = 0
    ambisonics: Ambisonics | None = None
    is_added_mix: bool = False
    language: str = ""
    title: str = ""
    role: str = "alternate"

    @property
    def bitrate(self) -> int:
        return 64_000 * self.channels

    @property
    def plays_anywhere(self) -> bool:
        return self.codec == AAC and not self.ambisonics

    @property
    def flags(self) -> list[str]:
        flags = [] if self.routing else ["-ac", str(self.channels)]
        flags += ["-c:a", self.codec.encoder, "-b:a", str(self.bitrate)]
        if self.codec == OPUS:
            flags += ["-mapping_family", str(self.opus_family)]
        return flags


def audio_tracks(
    streams: Sequence[AudioStream], turn: Pose, warn: Callable[[str], None], *, assume_ambisonics: bool
) -> tuple[AudioTrack, ...]:
    """Sound fields are turned by `turn`."""
    tracks, defaults = list[AudioTrack](), []
    for stream in streams:
        if not 0 < stream.channels <= _MOST_CHANNELS:
            warn(f"sound track {stream.number + 1} is left out: FFmpeg cannot decode it")
            continue
        name = f"{FIRST_ID}-{len(tracks) + 1}" if tracks else FIRST_ID
        track = AudioTrack(name, stream.number, stream.channels, stream.layout, language=stream.language)
        track = replace(track, title=stream.title, role=stream.role or track.role)
        field = _sound_field(stream, warn, assumed=assume_ambisonics)
        tracks.append(_ambisonic(track, field, turn) if field else _for_speakers(track))
        if stream.is_default:
            defaults.append(stream.number)
    if not tracks:
        return ()
    ordinary = [track for track in tracks if track.role == "alternate"] or tracks
    main = min(ordinary, key=lambda track: (not track.plays_anywhere, track.stream not in defaults))
    if not main.plays_anywhere:
        tracks.append(main := _stereo_mix(main, turn))
    return tuple(replace(track, role="main") if track is main else track for track in tracks)


def _sound_field(stream: AudioStream, warn: Callable[[str], None], *, assumed: bool) -> Ambisonics | None:
    if stream.sa3d is not None:
        try:
            if len((field := read_sa3d(stream.sa3d)).stored_at) == stream.channels:
                return field
            fault = f"is not for {stream.channels} channels"
        except ValueError as error:
            fault = str(error)
        if not assumed:
            warn(f"the SA3D box of sound track {stream.number + 1} {fault}: if it is ambiX, give --ambisonics")
    return Ambisonics.of(stream.channels) if assumed else stream.reported_ambisonics


def _ambisonic(track: AudioTrack, field: Ambisonics, turn: Pose) -> AudioTrack:
    track = replace(track, ambisonics=field)
    if track.channels == 4:  # as YouTube takes it, and players of SA3D expect it
        return replace(track, routing=_routing("4.0", _field_gains(field, turn)))
    routing = _routing(_any_layout(track.channels), _field_gains(field, turn))
    return replace(track, codec=OPUS, opus_family=_OPUS_AMBISONICS, routing=routing)


def _field_gains(field: Ambisonics, turn: Pose) -> Floats:
    """[channel out, channel in]"""
    gains = np.eye(len(field.stored_at))
    if any(turn):
        gains[: field.components, : field.components] = rotation(field.order, turn)
    ordered: Floats = gains @ np.eye(len(gains))[list(field.stored_at)]
    return ordered


def _for_speakers(track: AudioTrack) -> AudioTrack:
    if track.channels <= 2 or track.layout in _AAC_LAYOUTS:
        return track
    unchanged = np.eye(track.channels)
    if track.layout in _NEAREST_AAC_LAYOUT:
        return replace(track, routing=_routing(_NEAREST_AAC_LAYOUT[track.layout], unchanged))
    if track.layout in _OPUS_LAYOUTS:
        return replace(track, codec=OPUS, opus_family=_OPUS_SPEAKERS, routing=_routing(track.layout, unchanged))
    return replace(
        track, codec=OPUS, opus_family=_OPUS_DISCRETE, routing=_routing(_any_layout(track.channels), unchanged)
    )


def _stereo_mix(track: AudioTrack, turn: Pose) -> AudioTrack:
    if field := track.ambisonics:
        routing = _routing("stereo", stereo_gains(field) @ _field_gains(field, turn))
    elif "channels" in track.layout:  # nothing says where they belong, and recorders put a mix first
        routing = _routing("stereo", np.eye(2, track.channels))
    else:
        routing = f"{_routing(track.layout, np.eye(track.channels))},aformat=channel_layouts=stereo"
    mix = AudioTrack(f"{FIRST_ID}-stereo", track.stream, 2, "stereo", routing=routing, is_added_mix=True)
    return replace(mix, language=track.language, title=track.title)


def _any_layout(channels: int) -> str:
    """FFmpeg's filters take neither an ambisonic layout nor none, so such channels are given those of speakers."""
    return f"{2**channels - 1:#x}"


def _routing(layout: str, gains: Floats) -> str:
    """`gains` is [channel out, channel in]."""
    gains = gains.round(5)
    # Asked only to move channels, `pan` also mixes them by their layouts.
    if np.array_equal(gains, np.eye(gains.shape[1])[sources := gains.argmax(axis=1)]):
        return f"channelmap={'|'.join(map(str, sources))}:{layout}"
    outputs = []
    for number, row in enumerate(gains):
        terms = "".join(f"{gain:+.5f}*c{channel}" for channel, gain in enumerate(row) if gain)
        outputs.append(f"c{number}={terms.removeprefix('+')}")
    count = gains.shape[1]
    return f"{_routing(_any_layout(count), np.eye(count))},pan={layout}|{'|'.join(outputs)}"
