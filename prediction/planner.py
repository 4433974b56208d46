"""From each tile's chance of being seen to the segments worth fetching now."""

from collections.abc import Sequence

import numpy as np

from prediction.gaze import Clue, gaze_table
from prediction.jobs import Job, Plan, Terms
from prediction.predictors import Predictor, Question, Scene
from tiled_dash.layout import tiles_in, unpack_tiles
from tiled_dash.sphere import Floats
from tiled_dash.video import INITIALIZATION, Stage

_SURE = 20.0  # the merit of a sharp tile with a chance of 95%, or of a small one with 75%
LEAVING = 0.02  # the chance that even a sure tile is wasted, because the viewer stops or seeks


def plan(predictor: Predictor, scene: Scene, sizes: Floats, jobs: Sequence[Job], terms: Terms) -> list[Plan]:
    """`sizes` holds the usual bytes in a segment of each track. No two plans order the same segment."""
    questions = [
        Question(job.step, tier.sighting, job.windows)
        for job in jobs
        if job.targets
        for tier in job.tiers
        if tier.sighting
    ]
    answers = iter(predictor.predict(scene, questions) if questions else ())
    stage, plans = scene.stage, []
    taken: set[tuple[str | None, int, int]] = set()
    for job in jobs:
        wanted = (
            [(step, track) for step, tracks in job.certain for track in tiles_in(tracks)]
            if terms.price < 1 / LEAVING
            else []
        )
        outlook = b""
        if job.targets:
            whole = np.ones((len(job.windows), len(stage.layout)))
            inside = [next(answers) if tier.sighting else whole for tier in job.tiers]
            wanted += _worth_fetching(stage, sizes, job, inside, terms.price)
            outlook = (inside[-1][job.targets[-1].soon] * 255).astype(np.uint8).tobytes()
        owners = {stage.initializers[track] for _, track in wanted}
        needed = [(INITIALIZATION, owner) for owner in owners if owner is not None and not job.initialized >> owner & 1]
        orders, left = list[tuple[int, int]](), terms.allowance
        for step, track in sorted(needed) + wanted:
            if (job.query, step, track) not in taken and left > 0 and len(orders) < job.credit:
                left -= 0 if step == INITIALIZATION else sizes[track]
                taken.add((job.query, step, track))
                orders.append((step, track))
        gazes = [gaze_table(stage.layout).belief(Clue(view, view)).gaze for _, view in job.lessons]
        plans.append(Plan(job.viewer, orders, outlook, gazes))
    return plans


def _worth_fetching(stage: Stage, sizes: Floats, job: Job, inside: list[Floats], price: float) -> list[tuple[int, int]]:
    """`inside` gives, for each tier, [window, tile]: the chance that the tile is in it or in an inner one."""
    steps, have, soon, ever, opening, settled, tentative = zip(*job.targets, strict=True)
    table = stage.track_table
    odds = np.array([tier.odds for tier in job.tiers])
    chance = np.minimum.accumulate(np.array([*inside, np.zeros_like(inside[0])]))
    # [soon or ever, tier, target, tile]. Outer tiers are chosen once, when the segment opens; the view is postloaded.
    shares = np.empty((2, len(odds), len(steps), len(table)))
    unopened = (np.array(opening) >= 0)[:, None]
    shares[:, :-1] = (chance[:-2, opening] - chance[1:-1, opening]) * unopened
    shares[0, -1], shares[1, -1] = chance[-2, soon], chance[-2, ever]
    urgent, eventual = np.einsum("wisk,iq->wskq", shares, odds)
    size = sizes[table]
    relative = size / max(1.0, size.mean(axis=0) @ odds[-1])
    merit = urgent / (relative * np.maximum(LEAVING, 1 - np.maximum(eventual, urgent)))
    merit[unpack_tiles(have, len(stage.tracks))[:, table] | unpack_tiles(settled, len(table))[..., None]] = 0
    target, tile, quality = np.nonzero(merit >= np.where(tentative, max(price, _SURE), price)[:, None, None])
    order = np.lexsort((-merit[target, tile, quality], target))
    return list(zip(np.array(steps)[target[order]].tolist(), table[tile, quality][order].tolist(), strict=True))
