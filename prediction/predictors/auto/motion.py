"""Features of the viewer's own motion. None depends on the layout: all are angles, times and chances."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.planning.predictor_interface import Question
from prediction.views.gaze import gaze_table
from tiled_dash.geometry.layout import Layout, unpack_tiles
from tiled_dash.geometry.sphere import Floats, Ints, wrap_yaw
from tiled_dash.video import TiledPeriod

SAMPLES = 5
HABIT_VIEWS = 12
# Which of a belief's rows are used, for each sample from the newest.
_SAMPLE, _ROW = np.transpose(
    [(age, row) for age, rows in enumerate(("012345", "01234", "014", "01", "01")) for row in map(int, rows)]
)


class Heads(NamedTuple):
    """For each question, what the other signals need of the viewer."""

    gaze: Ints
    angles: Floats
    """[question, 2]: yaw and pitch at the newest sample."""
    time: Floats
    """Of that sample, in segments."""
    seen: Floats
    """[question, tile]: the newest view."""
    side: Floats
    """[question, tile]: from -1 for a tile to the left to 1 for one to the right."""


def motion_features(period: TiledPeriod, questions: Sequence[Question]) -> tuple[Floats, Floats, Heads]:
    """[feature, question, tile] and [feature, question]."""
    layout, length, count = period.layout, period.segment_duration, len(questions)
    table = gaze_table(layout)
    samples, views, facts = [], [], []
    for question in questions:
        history = question.history
        own, seen = history.samples[:SAMPLES], history.views[:HABIT_VIEWS]
        samples += [*own, *[own[-1]] * (SAMPLES - len(own))]
        views += [*seen, *[seen[-1]] * (HABIT_VIEWS - len(seen)), history.postloaded]
        newest = own[0].evidence
        quiet = history.quiet_until
        facts.append(
            (
                newest.pose is not None,
                newest.sees != newest.within,
                quiet is not None,
                0 if quiet is None else min(3.0, max(0.0, quiet - own[0].time) * length),
                len(own) / SAMPLES,
            )
        )
    beliefs = [table.belief(sample.evidence) for sample in samples]
    tiles = np.array([belief.tiles for belief in beliefs]).reshape(count, SAMPLES, -1, len(layout))
    head = np.array([belief.head for belief in beliefs]).reshape(count, SAMPLES, 3)
    time = np.array([sample.time for sample in samples], np.float32).reshape(count, SAMPLES)
    tile_yaw, tile_pitch, width, height = layout.boxes.astype(np.float32)
    side = np.clip(wrap_yaw(tile_yaw - head[:, :1, 0]) / 20, -1, 1)
    rise = np.clip((tile_pitch - head[:, :1, 1]) / 20, -1, 1)
    turn, nod = wrap_yaw(head[:, :-1, 0] - head[:, 1:, 0]).T / 45, (head[:, :-1, 1] - head[:, 1:, 1]).T / 30
    gaps = np.clip((time[:, :-1] - time[:, 1:]).T * length, 0, 5)
    speed = np.tanh(turn[:2] / (gaps[:2] + 0.1) / 2)
    earlier = unpack_tiles(views, len(layout)).reshape(count, HABIT_VIEWS + 1, -1).astype(np.float32)
    shape = np.stack([np.abs(tile_pitch) / 45, tile_pitch / 45, np.log(width / 60), np.log(height / 45)])
    of_tiles = np.concatenate(
        [
            tiles[:, _SAMPLE, _ROW].transpose(1, 0, 2),
            np.concatenate([turn[:3], speed])[..., None] * side,
            nod[:2, :, None] * rise,
            [earlier[:, 0], earlier[:, 1], earlier[:, -1], earlier[:, :-1].mean(axis=1)],
            [np.tanh(earlier[:, 0] @ _neighbours(layout) / 3)],
            np.broadcast_to(shape[:, None], (4, count, len(layout))),
        ],
        dtype=np.float32,
    )
    changes = np.abs(np.diff(earlier[:, :-1], axis=1)).sum(axis=(1, 2)) / (1 + earlier[:, :-1].sum(axis=(1, 2)))
    # Not every player's choice of tiles is a view. Then the tiles themselves say more than the gaze read from them.
    misfit = [beliefs[number * SAMPLES].misfit for number in range(count)]
    of_viewers = np.concatenate(
        [
            np.transpose(facts),
            [misfit, earlier[:, 0].mean(axis=1)],
            np.log(gaps + 0.2),
            np.abs(turn[:2]),
            [
                np.abs(turn).sum(axis=0) / 2,
                np.abs(nod).sum(axis=0),
                head[:, 0, 1] / 30,
                head[:, 0, 2] / 20,
                3 * changes,
            ],
        ],
        dtype=np.float32,
    )
    gaze = np.array([belief.gaze for belief in beliefs[::SAMPLES]])
    return of_tiles, of_viewers, Heads(gaze, head[:, 0, :2], time[:, 0], earlier[:, 0], side)


@lru_cache(maxsize=16)
def _neighbours(layout: Layout) -> Floats:
    return layout.neighbours.astype(np.float32)
