"""Listing the models in the manifest, and the figures that tell what they are worth."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from media_prep.encoding.checkpoints import Checkpoints
from media_prep.encoding.plan import EncodingPlan, Rendition
from media_prep.manifest import ModelListing, add_models
from media_prep.progress import Progress
from media_prep.super_resolution import version_1
from media_prep.super_resolution.models import Trainer
from super_resolution.manifest_tracks import VERSION
from tiled_dash.mpd.xml import Element


def add_trained_models(
    root: Element, plan: EncodingPlan, checkpoints: Checkpoints, steps: int, progress: Progress
) -> dict[str, Any]:
    """Trains those that are not yet there. Gives a summary."""
    if plan.spans[0].tiles[0].half_size:
        trainer = Trainer(plan, checkpoints, steps)
        version, listings, gain = VERSION, trainer.run(progress), trainer.gain()
    else:
        version, (listings, gain) = 1, version_1.finished_models(plan, checkpoints)
    add_models(root, plan, version, listings)
    return {"psnr_gain_db": gain, **_cheapest_rebuilding(plan, checkpoints.out, listings)}


def _cheapest_rebuilding(plan: EncodingPlan, out: Path, listings: list[ModelListing]) -> dict[str, Any]:
    """The level and the cost of the whole sphere, rebuilt from the lowest half-size tiles or version 1's tiny ones."""

    def bytes_of(renditions: Iterable[Rendition]) -> int:
        return sum(file.stat().st_size for each in renditions for file in (out / each.id).glob("*.m4s"))

    models = [int(each["size"]) for listing in listings for each in listing.measures[:: listing.segments_served]]
    measures = [each for listing in listings for each in listing.measures]
    tiles = [tile for span in plan.spans for tile in span.tiles]
    if qualities := len(tiles[0].half_size):
        small = [tile.half_size[0] for tile in tiles]
        levels = [level for each in measures for level in each["halfRebuilt"].split()[::qualities]]
    else:
        small = [span.tiny for span in plan.spans if span.tiny]
        levels = [level for each in measures for level in each["rebuilt"].split()]
    return {
        "model_bytes": sum(models) // len(models),
        "level": float(np.median(np.array(levels, float))),
        "share_of_lowest": (sum(models) + bytes_of(small)) / bytes_of(tile.renditions[0] for tile in tiles),
    }
