"""Features from earlier viewers: where all of them went next, and where those went who looked as this one does."""

from collections.abc import Sequence

import numpy as np

from prediction.predictors.auto.columns import Columns
from prediction.predictors.auto.motion import HeadEstimates
from prediction.views.crowd import Excerpt, gazes_of, views_of
from prediction.views.gaze import NO_GAZE, PITCH_OF, YAW_OF, GazeTable, moved
from tiled_dash.geometry.sphere import Floats, Ints, wrap_yaw

# Where there are three, they are of all earlier viewers, of those facing about the same way, and of the most alike.
COLUMNS = Columns(
    share_at_end=3,
    share_now=3,
    share_at_start=1,
    share_after_same_move=1,
    share_gained=1,
    turn_towards_tile=2,
    turn_size=3,
    viewer_count=3,
)
_NEAR, _WIDE = 20.0, 40.0  # degrees between two heads at which one counts for a third


def features_from_crowd(
    table: GazeTable,
    crowd: Excerpt,
    segment_indices: Sequence[int],
    heads: HeadEstimates,
    asker: Ints,
    first: Ints,
    last: Ints,
) -> Floats | None:
    """[feature, window, tile]. A window belongs to its `asker`, and runs from `first` to `last` segments ahead."""
    if not crowd:
        return None
    depth = int(last.max()) + 1
    wanted = [segment_index + ahead for segment_index in segment_indices for ahead in range(depth)]
    gazes = gazes_of(crowd, wanted).reshape(len(segment_indices), depth, -1)
    # A slot is one viewer only for as long as it is unbroken.
    present = np.logical_and.accumulate(gazes != NO_GAZE, axis=1)
    if not len(used := np.flatnonzero(present[:, 1].any(axis=0))):
        return None
    slots = slice(used[0], used[-1] + 1)
    present = present[..., slots]
    views = views_of(crowd, wanted, table.layout)[:, slots].astype(np.float32)
    present[:, 0] = present[:, 1]
    views = views.reshape(len(segment_indices), depth, *views.shape[1:])
    gazes = gazes[..., slots].astype(np.intp) * present
    yaw = YAW_OF.take(gazes)
    turned = wrap_yaw(yaw - yaw[:, :1])
    apart = wrap_yaw(yaw[:, 0] + np.clip(heads.time, 0, 1)[:, None] * turned[:, 1] - heads.angles[:, :1]) ** 2
    apart += (PITCH_OF.take(gazes[:, 0]) - heads.angles[:, 1:]) ** 2
    size = heads.seen.sum(axis=1, keepdims=True)
    unlike = ((views[:, 0] @ (1 - 2 * heads.seen)[..., None])[..., 0] + size) / (size + 1)
    kernels = np.exp(-np.stack([0 * apart, apart / _WIDE**2, apart / _NEAR**2 + 4 * unlike], axis=1))
    weights = kernels[:, None] * present[:, :, None]  # [query, segment, kernel, slot]
    mass = weights.sum(axis=-1, keepdims=True)
    weights /= mass + 0.5
    shares = weights @ views
    # Their next move, made from where this viewer is.
    mine = moved(heads.gaze[:, None], gazes[:, 0], gazes[:, 1])
    copied = (weights[:, 1, 1:2] @ table.visible.take(mine, axis=0).astype(np.float32))[:, 0]
    drift = weights @ np.stack([np.clip(turned, -60, 60), np.minimum(np.abs(turned), 60)], axis=-1) / 20
    features = np.empty((len(COLUMNS), len(asker), shares.shape[-1]), np.float32)
    features[COLUMNS["share_at_end"]] = np.sqrt(shares[asker, last]).transpose(1, 0, 2)
    features[COLUMNS["share_now"]] = np.sqrt(shares[asker, 0]).transpose(1, 0, 2)
    features[COLUMNS["share_at_start"]] = np.sqrt(shares[asker, first, 1])
    features[COLUMNS["share_after_same_move"]] = np.sqrt(copied[asker])
    features[COLUMNS["share_gained"]] = (shares[asker, last, 2] - shares[asker, 0, 2]) * 2
    features[COLUMNS["turn_towards_tile"]] = drift[asker, first, 1:, 0].T[..., None] * heads.side[asker]
    features[COLUMNS["turn_size"]] = drift[asker, first, :, 1].T[..., None]
    features[COLUMNS["viewer_count"]] = np.log1p(mass[asker, last]).transpose(1, 0, 2) / 2
    return features


def viewer_count(features: Floats) -> Floats:
    """[window, tile]: the earlier viewers that these features rest on."""
    viewers: Floats = np.expm1(2 * features[COLUMNS["viewer_count"].start])
    return viewers
