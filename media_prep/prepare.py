"""From an encoding plan to a folder of tiled DASH. The manifest is written last, so one that exists is whole."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host_system.errors import ViewaheadError
from media_prep.audio.encoding import encode_audio
from media_prep.encoding.checkpoints import Checkpoints, opened_checkpoints
from media_prep.encoding.chunks import Encoder, usable_jobs
from media_prep.encoding.plan import MODELS, EncodingPlan
from media_prep.hevc_tiles.encoding import HevcTileEncoder
from media_prep.manifest import build_manifest
from media_prep.progress import Progress, unreported
from tiled_dash.mpd.xml import Element


@contextmanager
def preparing(out: Path) -> Iterator[Checkpoints]:
    try:
        with opened_checkpoints(out) as checkpoints:
            yield checkpoints
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ViewaheadError(f"the disk that holds {out} is full: make space, and the same command resumes") from None


def encode(
    plan: EncodingPlan,
    checkpoints: Checkpoints,
    *,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress = unreported,
) -> Element:
    """Writes all segments, and gives the manifest for them."""
    folders = [rendition.id for span in plan.spans for rendition in span.renditions]
    folders += [track.id for track in plan.source.sound]
    if plan.tiny_scale:
        folders.append(MODELS)
    checkpoints.begin(plan.digest(), folders, force)
    encoder = HevcTileEncoder if plan.spans[0].base else Encoder
    with progress("Encoding tiles", plan.source.frames) as advance:
        sizes = encoder(plan, checkpoints, jobs or usable_jobs(plan), advance).run()
    audio = {}
    if sound := plan.source.sound:
        with progress("Encoding sound", plan.source.seconds * len(sound)) as advance:
            audio = {track.id: encode_audio(plan, track, checkpoints, advance) for track in sound}
    return build_manifest(plan, checkpoints.out, sizes, audio)
