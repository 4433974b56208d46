"""From a recipe to a folder of tiled DASH. The manifest is written last, so one that exists is whole."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host_system.errors import ViewaheadError
from media_prep.audio.encoding import encode_audio
from media_prep.encoding.checkpoints import Journal, opened_journal
from media_prep.encoding.chunks import Encoder, usable_jobs
from media_prep.encoding.plan import MODELS, Recipe
from media_prep.hevc_tiles.encoding import HevcTileEncoder
from media_prep.manifest import build_manifest
from media_prep.progress import Progress, unreported
from tiled_dash.mpd.xml import Element


@contextmanager
def preparing(out: Path) -> Iterator[Journal]:
    try:
        with opened_journal(out) as journal:
            yield journal
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ViewaheadError(f"the disk that holds {out} is full: make space, and the same command resumes") from None


def encode(
    recipe: Recipe, journal: Journal, *, jobs: int | None = None, force: bool = False, progress: Progress = unreported
) -> Element:
    """Writes all segments, and gives the manifest for them."""
    folders = [rendition.id for span in recipe.spans for rendition in span.renditions]
    folders += [track.id for track in recipe.source.sound] + [MODELS] * bool(recipe.tiny_scale)
    journal.begin(recipe.digest(), folders, force)
    encoder = HevcTileEncoder if recipe.spans[0].base else Encoder
    with progress("Encoding tiles", recipe.source.frames) as advance:
        sizes = encoder(recipe, journal, jobs or usable_jobs(recipe), advance).run()
    audio = {}
    if sound := recipe.source.sound:
        with progress("Encoding sound", recipe.source.seconds * len(sound)) as advance:
            audio = {track.id: encode_audio(recipe, track, journal, advance) for track in sound}
    return build_manifest(recipe, journal.out, sizes, audio)
