"""The encoded size of any block, estimated from a trial encoding without encoding it."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from media_prep.optimal.cells import sums
from media_prep.optimal.trial_encoding import TrialEncoding
from prediction.predictors.auto.network import Network, fit
from tiled_dash.geometry.sphere import Floats, Ints

FORMAT = "size-model"
_FEATURES = 9


def features(trial: TrialEncoding, blocks: Ints) -> tuple[Floats, Floats]:
    """[feature, block], and the size of each block if merging its cells saved only their fixed costs.

    The paper's five features come as ratios, so that one model serves any resolution and quality: the cells' sizes,
    their broken vectors, those that the merge mends, the bytes that a broken vector costs, and the number of cells.
    """
    (rows, columns), (left, top, right, bottom) = trial.cell_sizes.shape, blocks
    row, column, *reach = trial.vectors
    broken = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)
    shape = columns + 1, rows + 1, columns + 1, rows + 1
    within = np.bincount(np.ravel_multi_index(tuple(reach), shape), minlength=int(np.prod(shape))).reshape(shape)
    within = within[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1].cumsum(axis=2).cumsum(axis=3)
    content = np.maximum(1, trial.cell_sizes - trial.blank_size)
    count = (right - left) * (bottom - top)
    own = sums(content, blocks)
    mended = within[left, top, right, bottom]
    saving = max(0.0, content.sum() - trial.whole_size + trial.blank_size)
    per_vector, own_broken = saving / (broken.sum() + 1), sums(broken, blocks)
    described = [
        np.log(own / count / trial.blank_size + 0.05) / 2,
        np.log1p(own_broken / count) / 4,
        mended / (own_broken + 1),
        np.tanh(per_vector * mended / own),
        np.log(count) / 3,
        1 - (right - left + bottom - top) / (2 * count),  # the share of its cells' borders that the merge removes
        np.full(len(own), 2 * saving / content.sum()),
        np.log(own / count / content.mean()) / 2,
        trial.blank_size / (own + trial.blank_size),
    ]
    return np.array(described, np.float32), own + trial.blank_size


def estimate(trial: TrialEncoding, blocks: Ints, network: Network | None = None) -> Floats:
    described, unmerged = features(trial, blocks)
    single = (blocks[2] - blocks[0]) * (blocks[3] - blocks[1]) == 1
    return unmerged * np.where(single, 1, np.exp((network or _shipped())(described)))


def at_lowest_quality(trial: TrialEncoding, sizes: Floats) -> Floats:
    """From blocks' sizes at the highest. A tile's fixed cost does not shrink with its quality."""
    share = (trial.lowest_size - trial.blank_size) / max(1, trial.whole_size - trial.blank_size)
    return trial.blank_size + min(1, max(0, share)) * (sizes - trial.blank_size)


def fit_sizes(samples: Sequence[tuple[TrialEncoding, Ints, Floats]]) -> Network:
    """Each sample is a trial encoding, some blocks, and their true sizes."""
    described, unmerged = zip(*(features(trial, blocks) for trial, blocks, _ in samples), strict=True)
    truth = np.log(np.concatenate([sizes for _, _, sizes in samples]) / np.concatenate(unmerged))
    return fit(np.hstack(described).T, lambda output, chosen: np.clip(output - truth[chosen], -0.05, 0.05), [16], 1500)


@cache
def _shipped() -> Network:
    return Network.from_bytes(files("media_prep.optimal").joinpath("model.json").read_bytes(), FORMAT, _FEATURES)
