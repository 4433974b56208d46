"""Features of the viewer's own motion. None depends on the layout: all are angles, times and chances."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.planning.predictor_interface import ViewQuery
from prediction.planning.shape import Picture
from prediction.predictors.auto.columns import Columns
from prediction.views.gaze import gaze_table
from tiled_dash.geometry.layout import Layout, unpack_tiles
from tiled_dash.geometry.sphere import Floats, Ints, wrap_yaw

SAMPLES = 5
HABIT_VIEWS = 12


class _HistoryKind(NamedTuple):
    has_pose: bool
    is_partial: bool
    shows_turns: bool
    quiet_seconds: float
    share_of_samples: float


# The rows of an estimate's `tiles`, and those that are used of each sample, from the newest.
_IN_VIEW, _YAW_DISTANCE, _PITCH_DISTANCE, _NEAR_6, _NEAR_16, _NEAR_40 = range(6)
_ROWS_BY_AGE = (
    (_IN_VIEW, _YAW_DISTANCE, _PITCH_DISTANCE, _NEAR_6, _NEAR_16, _NEAR_40),
    (_IN_VIEW, _YAW_DISTANCE, _PITCH_DISTANCE, _NEAR_6, _NEAR_16),
    (_IN_VIEW, _YAW_DISTANCE, _NEAR_16),
    (_IN_VIEW, _YAW_DISTANCE),
    (_IN_VIEW, _YAW_DISTANCE),
)
_SAMPLE, _ROW = np.transpose([(age, row) for age, rows in enumerate(_ROWS_BY_AGE) for row in rows])
# Where a name has several columns, the newest comes first.
TILE_COLUMNS = Columns(
    place_in_samples=len(_ROW),
    turn_towards_tile=3,
    speed_towards_tile=2,
    nod_towards_tile=2,
    in_last_views=2,
    postloaded=1,
    share_of_views=1,
    neighbours_in_view=1,
    latitude_and_size=4,
)
NEAR_VIEW_COLUMN = TILE_COLUMNS["place_in_samples"].start + _NEAR_40
VIEWER_COLUMNS = Columns(
    kind_of_history=len(_HistoryKind._fields),
    misfit=1,
    view_size=1,
    sample_gaps=SAMPLES - 1,
    turn_sizes=2,
    total_turn=1,
    total_nod=1,
    pitch=1,
    yaw_doubt=1,
    view_changes=1,
)


class HeadEstimates(NamedTuple):
    """For each query, what the other signals need of the viewer."""

    gaze: Ints
    angles: Floats
    """[query, 2]: yaw and pitch at the newest sample."""
    time: Floats
    """Of that sample, in segments."""
    seen: Floats
    """[query, tile]: the newest view."""
    side: Floats
    """[query, tile]: from -1 for a tile to the left to 1 for one to the right."""


def motion_features(period: Picture, queries: Sequence[ViewQuery]) -> tuple[Floats, Floats, HeadEstimates]:
    """[feature, query, tile] and [feature, query]."""
    layout, length, count = period.layout, period.segment_duration, len(queries)
    table = gaze_table(layout)
    samples, views, facts = [], [], []
    for query in queries:
        history = query.history
        own, seen = history.samples[:SAMPLES], history.views[:HABIT_VIEWS]
        samples += [*own, *[own[-1]] * (SAMPLES - len(own))]
        views += [*seen, *[seen[-1]] * (HABIT_VIEWS - len(seen)), history.postloaded]
        newest = own[0].evidence
        quiet = history.quiet_until
        facts.append(
            _HistoryKind(
                has_pose=newest.pose is not None,
                is_partial=newest.sees != newest.within,
                shows_turns=quiet is not None,
                quiet_seconds=0 if quiet is None else min(3.0, max(0.0, quiet - own[0].time) * length),
                share_of_samples=len(own) / SAMPLES,
            )
        )
    beliefs = [table.belief(sample.evidence) for sample in samples]
    tiles = np.array([belief.tiles for belief in beliefs]).reshape(count, SAMPLES, -1, len(layout))
    head = np.array([belief.head for belief in beliefs]).reshape(count, SAMPLES, 3)
    time = np.array([sample.time for sample in samples], np.float32).reshape(count, SAMPLES)
    tile_yaw, tile_pitch, width, height = layout.boxes.astype(np.float32)
    side = np.clip(wrap_yaw(tile_yaw - head[:, :1, 0]) / 20, -1, 1)
    rise = np.clip((tile_pitch - head[:, :1, 1]) / 20, -1, 1)
    turn = wrap_yaw(head[:, :-1, 0] - head[:, 1:, 0]).T / 45
    nod = (head[:, :-1, 1] - head[:, 1:, 1]).T / 30
    gaps = np.clip((time[:, :-1] - time[:, 1:]).T * length, 0, 5)
    speed = np.tanh(turn[:2] / (gaps[:2] + 0.1) / 2)
    earlier = unpack_tiles(views, len(layout)).reshape(count, HABIT_VIEWS + 1, -1).astype(np.float32)
    shape = np.stack([np.abs(tile_pitch) / 45, tile_pitch / 45, np.log(width / 60), np.log(height / 45)])
    of_tiles = np.empty((len(TILE_COLUMNS), count, len(layout)), np.float32)
    of_tiles[TILE_COLUMNS["place_in_samples"]] = tiles[:, _SAMPLE, _ROW].transpose(1, 0, 2)
    of_tiles[TILE_COLUMNS["turn_towards_tile"]] = turn[:3, :, None] * side
    of_tiles[TILE_COLUMNS["speed_towards_tile"]] = speed[..., None] * side
    of_tiles[TILE_COLUMNS["nod_towards_tile"]] = nod[:2, :, None] * rise
    of_tiles[TILE_COLUMNS["in_last_views"]] = earlier[:, :2].transpose(1, 0, 2)
    of_tiles[TILE_COLUMNS["postloaded"]] = earlier[:, -1]
    of_tiles[TILE_COLUMNS["share_of_views"]] = earlier[:, :-1].mean(axis=1)
    of_tiles[TILE_COLUMNS["neighbours_in_view"]] = np.tanh(earlier[:, 0] @ _neighbours(layout) / 3)
    of_tiles[TILE_COLUMNS["latitude_and_size"]] = shape[:, None]

    changes = np.abs(np.diff(earlier[:, :-1], axis=1)).sum(axis=(1, 2)) / (1 + earlier[:, :-1].sum(axis=(1, 2)))
    of_viewers = np.empty((len(VIEWER_COLUMNS), count), np.float32)
    of_viewers[VIEWER_COLUMNS["kind_of_history"]] = np.transpose(facts)
    # Not every player's choice of tiles is a view. Then the tiles themselves say more than the gaze read from them.
    of_viewers[VIEWER_COLUMNS["misfit"]] = [belief.misfit for belief in beliefs[::SAMPLES]]
    of_viewers[VIEWER_COLUMNS["view_size"]] = earlier[:, 0].mean(axis=1)
    of_viewers[VIEWER_COLUMNS["sample_gaps"]] = np.log(gaps + 0.2)
    of_viewers[VIEWER_COLUMNS["turn_sizes"]] = np.abs(turn[:2])
    of_viewers[VIEWER_COLUMNS["total_turn"]] = np.abs(turn).sum(axis=0) / 2
    of_viewers[VIEWER_COLUMNS["total_nod"]] = np.abs(nod).sum(axis=0)
    of_viewers[VIEWER_COLUMNS["pitch"]] = head[:, 0, 1] / 30
    of_viewers[VIEWER_COLUMNS["yaw_doubt"]] = head[:, 0, 2] / 20
    of_viewers[VIEWER_COLUMNS["view_changes"]] = 3 * changes
    gaze = np.array([belief.gaze for belief in beliefs[::SAMPLES]])
    return of_tiles, of_viewers, HeadEstimates(gaze, head[:, 0, :2], time[:, 0], earlier[:, 0], side)


@lru_cache(maxsize=16)
def _neighbours(layout: Layout) -> Floats:
    return layout.neighbours.astype(np.float32)
