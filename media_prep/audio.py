"""The sound, as AAC in segments that keep pace with the tiles'."""

from typing import NamedTuple

from media_prep import ffmpeg
from media_prep.encoding import BARE, intact
from media_prep.journal import MANIFEST, Journal
from media_prep.recipe import Recipe
from tiled_dash import mp4

AUDIO = "audio"
SAMPLE_RATE = 48_000
FRAME_SAMPLES = 1024  # also the silence that the encoder puts first, which the manifest tells players to skip


class Audio(NamedTuple):
    sizes: list[int]
    frames: list[int]


def audio_flags(recipe: Recipe) -> list[str]:
    channels = recipe.source.audio_channels
    flags = ["-map", "0:a:0", "-ac", str(channels), "-c:a", "aac", "-b:a", f"{64 * channels}k", *BARE, "-f", "mp4"]
    # FFmpeg cuts at the first frame past this length. Half a frame less makes that the nearest.
    length = max(0.02, recipe.segment_duration - FRAME_SAMPLES / SAMPLE_RATE / 2)
    flags += ["-movflags", "+empty_moov+default_base_moof+skip_trailer"]
    return [*flags, "-frag_duration", str(round(length * 1e6))]


def encode_audio(recipe: Recipe, journal: Journal) -> Audio:
    folder, source = journal.out / AUDIO, recipe.source
    if (done := journal.read(AUDIO)) and intact(folder, range(len(done["sizes"])), done["sizes"]):
        return Audio(done["sizes"], done["frames"])
    (journal.out / MANIFEST).unlink(missing_ok=True)
    # Gaps are filled and the end is padded or cut, so that sound and picture stay together and end together.
    filters = f"aresample={SAMPLE_RATE}:async=1:first_pts=0,apad,atrim=end_sample={round(source.seconds * SAMPLE_RATE)}"
    arguments = [*ffmpeg.reading(source.path), "-af", filters, *audio_flags(recipe), "-"]
    audio, time = Audio([], []), 0
    folder.mkdir(exist_ok=True)
    with ffmpeg.running(arguments) as run:
        parts = mp4.split(run.output)
        (folder / "init.mp4").write_bytes(next(parts, b""))
        for number, fragment in enumerate(parts, 1):
            mp4.retime(fragment, number, time)
            audio.sizes.append((folder / f"{number}.m4s").write_bytes(fragment))
            audio.frames.append(mp4.sample_count(fragment))
            time += audio.frames[-1] * FRAME_SAMPLES
    journal.write(AUDIO, audio._asdict())
    return audio
