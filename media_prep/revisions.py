"""Publishing a video again while it is watched.

A revision has a folder of its own, named by its content, so no segment's URL ever gives other bytes.
"""

import hashlib
import time

from lxml import etree

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from media_prep.annotation.side_files import tiled_video
from media_prep.encoding.checkpoints import MANIFEST, REVISION_PREFIX, Checkpoints, remove_media
from media_prep.encoding.digests import stable_bytes
from media_prep.encoding.plan import EncodingPlan
from tiled_dash.mpd.xml import Element
from tiled_dash.video import TiledVideo

KEPT_SECONDS = 24 * 3600  # after their manifest is replaced: a paused player, or a cache, may still have that


def published_video(checkpoints: Checkpoints, plan: EncodingPlan) -> TiledVideo:
    """The video that a revision by this plan would replace."""
    manifest = checkpoints.out / MANIFEST
    if not manifest.exists():
        raise ViewaheadError(f"--republish replaces a prepared video, and there is no {manifest}")
    video = tiled_video(read_bytes(manifest), manifest)
    last = video.tiled_periods[-1]
    seconds = last.time_of(video.segment_indices.stop - 1) + last.timing_track.duration(video.segment_indices.stop - 1)
    if abs(seconds - plan.source.seconds) > last.segment_duration:
        raise ViewaheadError(
            f"--republish is for the same video, but {manifest} lasts {seconds:.0f} s "
            f"and {plan.source.path} {plan.source.seconds:.0f} s"
        )
    return video


class Revision:
    def __init__(self, published: Checkpoints, plan: EncodingPlan, training_steps: int | None) -> None:
        """From here on the folder is on record, so that it is cleared away even if it is never published."""
        self._published = published
        self.name = REVISION_PREFIX + hashlib.sha256(stable_bytes(plan.digest(), training_steps)).hexdigest()[:10]
        record = published.read("recipe") or {}
        self._folders: list[str] = sorted({*record.get("folders", ()), self.name})
        self._replaced_at: dict[str, float] = record.get("replaced_at", {})
        self._replaced_at.pop(self.name, None)
        published.write("recipe", record | {"folders": self._folders, "replaced_at": self._replaced_at})
        self.checkpoints = Checkpoints(published.out / self.name)
        self.checkpoints.folder.mkdir(parents=True, exist_ok=True)

    def point_at_folder(self, root: Element) -> None:
        """Makes the revision's manifest fit to stand in the folder above."""
        base = etree.Element(etree.QName(etree.QName(root).namespace, "BaseURL"))
        base.text = f"{self.name}/"
        root.insert(0, base)

    def retire_others(self) -> None:
        """Once its manifest is in place: deletes what was replaced long enough ago, and dates the rest."""
        now, kept = time.time(), {}
        for name in self._folders:
            replaced_at = self._replaced_at.get(name, now)
            if now - replaced_at > KEPT_SECONDS:
                remove_media(self._published.out, [name])
            elif name != self.name:
                kept[name] = replaced_at
        # With no plan's digest, the command that first filled the folder cannot undo this without --force.
        self._published.write("recipe", {"digest": self.name, "folders": [*kept, self.name], "replaced_at": kept})
