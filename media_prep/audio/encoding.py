"""Encoding a sound track, in segments that keep pace with the tiles'."""

import struct
from typing import NamedTuple

from media_prep import ffmpeg
from media_prep.audio.tracks import AudioTrack
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.chunks import NO_METADATA, segments_are_intact
from media_prep.encoding.plan import EncodingPlan
from media_prep.progress import Advance
from tiled_dash import mp4

SAMPLE_RATE = 48_000
_TO_SAMPLE_ENTRY = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")


class EncodedAudio(NamedTuple):
    sizes: list[int]
    frames: list[int]


def audio_flags(plan: EncodingPlan, track: AudioTrack, samples: int | None = None) -> list[str]:
    # Gaps are filled and the end is padded or cut, so that sound and picture stay together and end together.
    filters = [track.routing] if track.routing else []
    filters.append(f"aresample={SAMPLE_RATE}:async=1:first_pts=0")
    if samples is not None:
        filters.append(f"apad,atrim=end_sample={samples}")
    flags = ["-map", f"0:a:{track.stream}", "-af", ",".join(filters), *track.flags, *NO_METADATA, "-f", "mp4"]
    # FFmpeg cuts at the first frame past this length. Half a frame less makes that the nearest.
    length = max(0.02, plan.segment_duration - track.codec.frame_samples / SAMPLE_RATE / 2)
    flags += ["-movflags", "+empty_moov+default_base_moof+skip_trailer"]
    return [*flags, "-frag_duration", str(round(length * 1e6))]


def with_sa3d_box(initialization: bytearray, track: AudioTrack) -> bytearray:
    """With an SA3D box if the track is a sound field: FFmpeg writes none."""
    if not track.ambisonics or b"SA3D" in initialization:
        return initialization
    around = [mp4.find(initialization, *_TO_SAMPLE_ENTRY[: depth + 1]) for depth in range(len(_TO_SAMPLE_ENTRY))]
    entry = next(mp4.boxes(initialization, around[-1].start + 8, around[-1].end))
    box = track.ambisonics.box()
    grown = initialization[: entry.end] + box + initialization[entry.end :]
    for each in (*around, entry):
        struct.pack_into(">I", grown, each.start - 8, 8 + each.end - each.start + len(box))
    return grown


def encode_audio(plan: EncodingPlan, track: AudioTrack, checkpoints: Checkpoints, advance: Advance) -> EncodedAudio:
    """`advance` is told of each further number of seconds that are done."""
    folder, source = checkpoints.out / track.id, plan.source
    if (done := checkpoints.read(track.id)) and segments_are_intact(folder, range(len(done["sizes"])), done["sizes"]):
        advance(source.seconds, resumed=True)
        return EncodedAudio(done["sizes"], done["frames"])
    (checkpoints.out / MANIFEST).unlink(missing_ok=True)
    arguments = [*ffmpeg.reading(source.path), *audio_flags(plan, track, round(source.seconds * SAMPLE_RATE)), "-"]
    audio, time = EncodedAudio([], []), 0
    folder.mkdir(exist_ok=True)
    with ffmpeg.running(arguments, encoder=track.codec.encoder) as run:
        parts = mp4.split(run.output)
        if initialization := next(parts, None):
            (folder / "init.mp4").write_bytes(with_sa3d_box(initialization, track))
        for number, fragment in enumerate(parts, 1):
            mp4.retime(fragment, number, time)
            audio.sizes.append((folder / f"{number}.m4s").write_bytes(fragment))
            audio.frames.append(mp4.sample_count(fragment))
            time += (samples := audio.frames[-1] * track.codec.frame_samples)
            advance(samples / SAMPLE_RATE)
    checkpoints.write(track.id, audio._asdict())
    return audio
