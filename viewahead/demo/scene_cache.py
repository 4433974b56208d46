"""The demo's scene and its tiles, kept in the user's cache folder from one start to the next."""

import fcntl
import hashlib
import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from host_system.errors import ViewaheadError
from host_system.files import user_cache_folder
from media_prep.progress import Progress
from media_prep.source.video import probe
from viewahead.demo import scene

log = logging.getLogger(__name__)


@contextmanager
def scene_folder(scratch: Path) -> Iterator[Path]:
    """For this process alone until it leaves. It is `scratch` where nothing can be kept."""
    with ExitStack() as held:
        try:
            demo = user_cache_folder() / "demo"
            demo.mkdir(parents=True, exist_ok=True)
            fcntl.flock(held.enter_context((demo / "lock").open("w")), fcntl.LOCK_EX)
            # Named for the code that draws it, so that another release draws its own.
            folder = demo / f"scene-{hashlib.sha256(Path(scene.__file__).read_bytes()).hexdigest()[:12]}"
            folder.mkdir(exist_ok=True)
            for other in set(demo.glob("scene-*")) - {folder}:
                shutil.rmtree(other, ignore_errors=True)
        except (OSError, RuntimeError) as error:
            log.warning("the scene cannot be kept for the next start: %s", error)
            folder = scratch
        yield folder


def rendered_scene(folder: Path, progress: Progress) -> Path:
    if not _is_whole(video := folder / "scene.mp4"):
        (draft := folder / "draft.mp4").unlink(missing_ok=True)
        scene.render(draft, progress)
        draft.replace(video)
    return video


def _is_whole(video: Path) -> bool:
    try:
        return probe(video).frames == scene.SECONDS * scene.RATE
    except ViewaheadError:
        return False
