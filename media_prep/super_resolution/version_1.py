"""A folder that was finished in version 1, with a model for each segment, is kept as it is by the same command."""

from statistics import fmean

from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.codecs import CODECS, Rung
from media_prep.encoding.plan import MODELS, EncodingPlan
from media_prep.manifest import ModelListing
from media_prep.super_resolution.small_tiles import with_tiny_picture

_ATTRIBUTES = ("size", "psnr", "rebuilt", "scaled", "saliency", "motion")


def finished_plan(tiled: EncodingPlan, tiny_scale: int, steps: int, checkpoints: Checkpoints) -> EncodingPlan | None:
    """None unless the folder holds all that version 1 made of these options."""
    plan = with_tiny_picture(tiled, tiny_scale, Rung(CODECS[tiled.codec].ladder[-1] + 2))
    if not (checkpoints.out / MANIFEST).exists() or (checkpoints.read("recipe") or {}).get("digest") != plan.digest():
        return None
    for segment in range(plan.segments):
        record = checkpoints.read(f"model-{segment}")
        file = checkpoints.out / MODELS / f"{segment + 1}.onnx"
        if not (record and file.is_file() and file.stat().st_size == int(record["size"])):
            return None
        if record["steps"] != (steps if segment else 3 * steps):
            return None
    return plan


def finished_models(plan: EncodingPlan, checkpoints: Checkpoints) -> tuple[list[ModelListing], float]:
    """For each Period, and their gain in decibels."""
    records = [checkpoints.read(f"model-{segment}") or {} for segment in range(plan.segments)]
    measures = [{name: record[name] for name in _ATTRIBUTES} for record in records]
    listings = [
        ModelListing(span.segments.start + 1, 1, measures[span.segments.start : span.segments.stop])
        for span in plan.spans
    ]
    return listings, fmean(record["gain"] for record in records)
