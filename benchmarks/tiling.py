"""Really encoded bytes of optimal layouts and of fixed grids, for viewers left out of fitting.

The clips have no traces of their own, so each segment is paired with a second of each of Wu's test videos.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.support import data
from benchmarks.support.encoded_blocks import CELLS, FOV, EncodedSegment
from media_prep.optimal.audience import Audience
from media_prep.optimal.planning import GRID_SIDES, LayoutOptions, choose
from media_prep.optimal.trial_encoding import TrialEncoding
from tiled_dash.geometry.sphere import Bools, Ints
from tiled_dash.geometry.traces import HeadTrace

_NAIVE_SECONDS = 3
# For each clip: its segments, and the second of the Wu videos that each is paired with.
_PAIRINGS = {
    "overpass": {0: 30, 1: 60, 2: 90, 3: 120},
    "ricoh": {1: 37, 13: 67, 25: 97, 37: 127},
    "congo": {1: 45, 3: 75, 6: 105, 8: 135},
    "tunnel": {1: 52, 2: 82, 4: 112, 6: 142},
}
_LEFT_OUT_CLIP = "overpass"  # the size model is fitted to the others
_GRIDS = {f"grid_{side * CELLS.side}": CELLS.grid(side) for side in GRID_SIDES}
_OURS = "alpha_1000"


class Bytes(NamedTuple):
    """Of one layout of one segment. Downloads are means over viewers."""

    untiled: float
    storage: float
    perfect: float
    naive: float
    perfect_for_all: float
    """For all 48 viewers, not just the five left out."""
    tiles: float


Case = dict[str, Bytes]
"""A segment with one video's viewers, by layout."""


def run(quick: bool) -> dict[str, Any]:
    solving: list[float] = []
    cases = {
        clip: [
            case
            for segment, start in list(pairings.items())[: 1 if quick else None]
            for case in _cases(EncodedSegment(clip, segment), start, solving)
        ]
        for clip, pairings in _PAIRINGS.items()
    }
    by_clip = {clip: _savings(own) for clip, own in cases.items()}
    shares = [_shares(own) for own in cases.values()]
    each_case = [each for own in cases.values() for each in _savings_by_case(own)]
    return {
        "saved_vs_best_grid_on_left_out_clip": by_clip[_LEFT_OUT_CLIP]["saved_vs_best_grid"],
        **_mean(list(by_clip.values())),
        "standard_error": float(np.std(each_case, ddof=1) / len(each_case) ** 0.5),
        "by_clip": {clip: by_clip[clip] | _spread(own) for clip, own in cases.items()},
        "candidates": CELLS.candidates.shape[1],
        "seconds_per_segment": {"median": float(np.median(solving)), "worst": max(solving)},
        "shares_of_untiled": {name: _mean([each[name] for each in shares]) for name in shares[0]},
    }


def _cases(segment: EncodedSegment, start: float, solving: list[float]) -> Iterator[Case]:
    encoded_trials, layouts = segment.encode_trials(CELLS), {}
    least_storage = _chosen(encoded_trials, Audience(CELLS, [], FOV).views(start, 1), 0)
    for video in data.TEST_VIDEOS:
        earlier, began = data.earlier_viewers(video), time.process_time()
        views = Audience(CELLS, earlier, FOV).views(start, 1)
        ours = _chosen(encoded_trials, views, 1000)
        solving.append(time.process_time() - began)
        everyone = _needed(CELLS.grid(1), earlier + data.later_viewers(video), start)
        hindsight = _chosen(encoded_trials, everyone.T.reshape(*CELLS.shape[::-1], -1), 1000)
        layouts[video] = {_OURS: ours, "alpha_1": _chosen(encoded_trials, views, 1), "alpha_0": least_storage}
        layouts[video] |= {"hindsight": hindsight, **_GRIDS}
    # In one run of FFmpeg.
    segment.sizes(CELLS, np.hstack([blocks for own in layouts.values() for blocks in own.values()]))
    for video, own in layouts.items():
        yield {name: _bytes(segment, encoded_trials, blocks, video, start) for name, blocks in own.items()}


def _chosen(encoded_trials: TrialEncoding, views: Bools, alpha: float) -> Ints:
    return choose(
        CELLS, [encoded_trials], [views], LayoutOptions(alpha, encoded_trials.cell_sizes.size, skips_hidden=True)
    )


def _needed(blocks: Ints, traces: Sequence[HeadTrace], start: float) -> Bools:
    """[viewer, block]"""
    layout = CELLS.layout(blocks)
    return np.array([layout.visible(*trace.at(start + np.arange(10) / 10), FOV).any(axis=0) for trace in traces])


def _bytes(segment: EncodedSegment, encoded_trials: TrialEncoding, blocks: Ints, video: int, start: float) -> Bytes:
    """The naive viewer fetches first what was in view three seconds before, then what is missing."""
    sizes = segment.sizes(CELLS, blocks)
    later = data.later_viewers(video)
    layout = CELLS.layout(blocks)
    needed = _needed(blocks, later, start)
    guessed = np.array([layout.visible(*trace.at(start - _NAIVE_SECONDS), FOV) for trace in later])
    by_all = _needed(blocks, data.earlier_viewers(video) + later, start)
    perfect, naive, for_all = (float((each @ sizes).mean()) for each in (needed, needed | guessed, by_all))
    return Bytes(encoded_trials.whole_size, sizes.sum(), perfect, naive, for_all, len(sizes))


def _shares(cases: Sequence[Case]) -> dict[str, dict[str, float]]:
    shares = {}
    for name in cases[0]:
        untiled, *sums, tiles = np.mean([case[name] for case in cases], axis=0).tolist()
        shares[name] = dict(zip(Bytes._fields[1:], [*(each / untiled for each in sums), tiles], strict=True))
    return shares


def _savings(cases: Sequence[Case]) -> dict[str, float]:
    """Of one clip, against the grid that is best for it."""
    shares = _shares(cases)

    def saved(layout: str, download: str) -> float:
        return 1 - shares[layout][download] / min(shares[grid][download] for grid in _GRIDS)

    return {
        "saved_vs_untiled": 1 - shares[_OURS]["perfect"],
        "saved_vs_best_grid": saved(_OURS, "perfect"),
        "saved_naive_vs_best_grid": saved(_OURS, "naive"),
        # Fitted to the very viewers whom it is scored on, a layout does better on average than any can for new ones.
        "saved_with_hindsight": saved("hindsight", "perfect_for_all"),
    }


def _savings_by_case(cases: Sequence[Case]) -> list[float]:
    best_grid = min(_GRIDS, key=lambda grid: sum(case[grid].perfect for case in cases))
    return [1 - case[_OURS].perfect / case[best_grid].perfect for case in cases]


def _spread(cases: Sequence[Case]) -> dict[str, float]:
    savings = _savings_by_case(cases)
    return {"worst_case": min(savings), "best_case": max(savings)}


def _mean(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
