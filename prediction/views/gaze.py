"""Where a head must point, and how wide it must see, for certain tiles to be in view.

A *gaze* numbers a field of view and a direction on a 4° grid. It means the same in every layout.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prediction.views.bit_set import BitSet
from tiled_dash.geometry.layout import Layout, pack_tiles
from tiled_dash.geometry.sphere import FieldOfView, Floats, Ints, wrap_yaw

# Learned crowds are stored as gazes: this grid is part of their format.
STEP_DEGREES = 4
_YAWS = np.arange(-178, 180, STEP_DEGREES)
_PITCHES = np.arange(-88, 90, STEP_DEGREES)
# Headsets, phones, browser windows, and players that fetch a margin; with a guess at how common each is.
_FOVS = {
    (100, 90): 10,
    (90, 90): 2,
    (110, 110): 2,
    (80, 70): 1,
    (100, 65): 1,
    (60, 45): 0.5,
    (125, 100): 1,
    (150, 135): 0.5,
}
SHAPE = (len(_FOVS), len(_PITCHES), len(_YAWS))
GAZES = int(np.prod(SHAPE))
NO_GAZE = GAZES

_FOV_OF, _ROW_OF, _COLUMN_OF = np.unravel_index(np.arange(GAZES), SHAPE)
YAW_OF, PITCH_OF = (np.append(each, 0).astype(np.float32) for each in (_YAWS[_COLUMN_OF], _PITCHES[_ROW_OF]))
_HEIGHT_OF = np.array([height for _, height in _FOVS], np.float32)[_FOV_OF]
_PRIOR = np.array(list(_FOVS.values()))[_FOV_OF] * (np.exp(-((PITCH_OF[:-1] / 24) ** 2)) + 0.02)  # heads stay level
_SAMPLES = (np.arange(48) + 0.5) / 48
_MEAN = np.full(len(_SAMPLES), 1 / len(_SAMPLES), np.float32)  # a product with this is far quicker than mean()
_FACING = np.exp(1j * np.radians(_YAWS))
_SCALES = np.array([6, 16, 40], np.float32)[:, None, None]  # degrees


class ViewEvidence(NamedTuple):
    """What one moment's requests say of a view, as sets of tiles."""

    sees: int
    within: int
    """No tile outside these is in view."""
    like: int = 0
    """The view before, for what the rest leaves open."""
    pose: tuple[int, int] | None = None
    """Yaw and pitch, if the player told them."""


class GazeEstimate(NamedTuple):
    gaze: int
    """The one that stands best for all that fit."""
    head: Floats
    """Mean yaw, mean pitch, and the doubt in yaw."""
    tiles: Floats
    """[6, tile]: the chance of being in view; how far outside it in yaw, and in pitch; nearness at three scales."""
    misfit: float
    """From 0, if some gaze fits the evidence exactly, up to 1."""


class GazeTable:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        _, pitch, _, height = layout.boxes.astype(np.float32)
        # What does not depend on yaw is worked out once for each row: a field of view at a pitch.
        arcs = zip(*(layout.arcs(FieldOfView(*fov)) for fov in _FOVS), strict=True)
        self._centre, self._reach, exists = (np.vstack([each[_PITCHES + 90] for each in part]) for part in arcs)
        rows = np.arange(len(exists))
        visible = np.stack([(self._aside(rows, yaw) < 0) & exists for yaw in YAW_OF[: len(_YAWS)]], axis=1)
        firsts = np.arange(0, GAZES, len(_YAWS))
        beyond = np.abs(pitch - PITCH_OF[firsts, None]) - (height + _HEIGHT_OF[firsts, None]) / 2
        self._beyond = np.clip(beyond, -45, 60) / 30
        self._vertical_nearness = (1 - np.tanh(2 * beyond / _SCALES)) / 4
        self.visible = np.vstack([visible.reshape(GAZES, -1), np.zeros(len(layout), bool)])
        """[gaze, tile]"""
        self._words = -(-len(layout) // 64)
        packed = np.packbits(self.visible[:-1], axis=1, bitorder="little")
        self._packed = np.pad(packed, ((0, 0), (0, 8 * self._words - packed.shape[1]))).view("<u8").T.copy()
        self.belief = lru_cache(maxsize=max(256, 200_000 // len(layout)))(self._belief)

    def _aside(self, rows: Ints, yaw: Floats) -> Floats:
        """[row, tile]: how far the head must turn to see the tile. Negative if it does."""
        aside: Floats = np.abs(wrap_yaw(self._centre[rows] - yaw)) - self._reach[rows]
        return aside

    def _bits(self, tiles: int) -> Ints:
        return np.frombuffer((tiles % (1 << len(self.layout))).to_bytes(8 * self._words, "little"), "<u8")[:, None]

    def _fitting(self, evidence: ViewEvidence) -> tuple[Ints, Floats]:
        """The gazes that fit about as well as any, and their weights."""
        gazes: Ints | slice = slice(None)
        if evidence.pose:
            gazes = nearest_gaze(*evidence.pose) + np.arange(SHAPE[0]) * SHAPE[1] * SHAPE[2]
        masks, sees = self._packed[:, gazes], self._bits(evidence.sees)
        by_word = np.bitwise_count((masks ^ sees) & (sees | ~self._bits(evidence.within)))
        wrong = by_word[0] if self._words == 1 else by_word.sum(axis=0, dtype=np.int16)
        # Among small tiles a few are wrong at every gaze, by rounding alone.
        tolerance = max(1.0, evidence.sees.bit_count() / 6) ** 0.5
        near = np.flatnonzero(wrong <= int(wrong.min()) + int(tolerance - 0.2))
        cost = 3.0 * wrong[near]
        if evidence.like:
            cost += 1.2 * np.bitwise_count(masks[:, near] ^ self._bits(evidence.like)).sum(axis=0)
        chosen = near if isinstance(gazes, slice) else gazes[near]
        weights = _PRIOR[chosen] * np.exp((cost.min() - cost) / tolerance)
        return chosen, weights / weights.sum()

    def _belief(self, evidence: ViewEvidence) -> GazeEstimate:
        gazes, weights = self._fitting(evidence)
        drawn = gazes[np.minimum(weights.cumsum().searchsorted(_SAMPLES), len(gazes) - 1)]
        rows, columns = np.divmod(drawn, len(_YAWS))
        yaw = math.degrees(cmath.phase(_MEAN @ _FACING[columns]))
        pitches = PITCH_OF[drawn]
        pitch, off = _MEAN @ pitches, (_YAWS[columns] - yaw + 180) % 360 - 180
        aside = self._aside(rows, YAW_OF[drawn, None])
        seen = self.visible[drawn]
        beyond = self._beyond[rows]
        vertical_nearness = self._vertical_nearness[:, rows]
        nearness = (1 - np.tanh(aside / _SCALES)) * vertical_nearness
        tiles = _MEAN @ np.concatenate([[seen, np.minimum(np.maximum(aside, -60), 120) / 45, beyond], nearness])
        best = drawn[(off**2 + (pitches - pitch) ** 2 + 400 * np.abs(seen - tiles[0]).sum(axis=1)).argmin()]
        head = [*(evidence.pose or (yaw, pitch)), math.sqrt(_MEAN @ off**2)]
        view = BitSet(pack_tiles(self.visible[best]))
        left_out = BitSet(evidence.sees).difference(view)
        added = view.difference(BitSet(evidence.within))
        wrong = len(left_out.union(added))
        return GazeEstimate(
            int(best),
            np.array(head, np.float32),
            tiles.astype(np.float32),
            min(1, 4 * wrong / max(4, evidence.within.bit_count())),
        )


@lru_cache(maxsize=48)  # a video with a layout for each Period needs one for each that is being watched
def gaze_table(layout: Layout) -> GazeTable:
    return GazeTable(layout)


def nearest_gaze(yaw: float, pitch: float) -> int:
    """At the usual field of view."""
    row = min(SHAPE[1] - 1, int((pitch + 90) // STEP_DEGREES))
    return row * SHAPE[2] + int((yaw + 180) % 360 // STEP_DEGREES) % SHAPE[2]


def moved(gaze: Ints, start: Ints, end: Ints) -> Ints:
    """The gaze after the move that led from `start` to `end`. None of them may be NO_GAZE."""
    row = np.clip(_ROW_OF[gaze] + _ROW_OF[end] - _ROW_OF[start], 0, SHAPE[1] - 1)
    column = (_COLUMN_OF[gaze] + _COLUMN_OF[end] - _COLUMN_OF[start]) % SHAPE[2]
    result: Ints = (_FOV_OF[gaze] * SHAPE[1] + row) * SHAPE[2] + column
    return result
