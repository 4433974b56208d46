"""Where a head will point a fraction of a second from now: by linear regression, or by a small LSTM."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from host_system.stored import dump_stored, load_stored
from prediction.predictors.auto.network import chance
from tiled_dash.geometry.sphere import Floats, wrap_yaw
from tiled_dash.geometry.traces import HeadTrace

HORIZONS = np.arange(1, 9) / 10  # seconds; the LSTM gives the turn by each
FEATURES, UNITS = 5, 64
DEGREES = 5.0  # the unit of the LSTM's turns
PAST_SECONDS = 0.3

_PAST = np.linspace(-PAST_SECONDS, 0, 7)
_FITTED = np.linspace(-0.1, 0, 4)  # the regression's window; longer ones did worse on a fitting video
_FORMAT, _VERSION = "pose-model", 1

PosePredictor = Callable[[HeadTrace, Floats, float], tuple[Floats, Floats]]
"""From a trace, moments of it, and seconds ahead, to yaw and pitch. It reads nothing after each moment."""


def regression(trace: HeadTrace, moments: Floats, ahead: float) -> tuple[Floats, Floats]:
    yaw, pitch = trace.at(moments[:, None] + _FITTED)
    weights = np.array([ahead, 1]) @ np.linalg.pinv(np.vander(_FITTED, 2))
    return wrap_yaw(yaw[:, -1] + wrap_yaw(yaw - yaw[:, -1:]) @ weights), np.clip(pitch @ weights, -90, 90)


def features(trace: HeadTrace, moments: Floats) -> Floats:
    """[moment, step, feature]. Yaw enters only by its change, sine and cosine, so the seam is like anywhere else."""
    yaw, pitch = trace.at(moments[:, None] + _PAST)
    facing = np.radians(yaw[:, 1:])
    speeds = wrap_yaw(np.diff(yaw)) / DEGREES * 2, np.diff(pitch) / DEGREES * 2
    return np.stack([*speeds, np.sin(facing), np.cos(facing), pitch[:, 1:] / 90], axis=-1)


@dataclass(frozen=True, eq=False)
class Lstm:
    """The gates are in PyTorch's order: input, forget, cell, output."""

    gate_weights: Floats
    """[4 × unit, feature then unit]"""
    gate_biases: Floats
    turn_weights: Floats
    """[horizon × (yaw, pitch), unit]"""
    turn_biases: Floats

    def turns(self, steps: Floats) -> Floats:
        """[moment, horizon, yaw and pitch]"""
        hidden = cell = np.zeros((len(steps), UNITS))
        for step in steps.transpose(1, 0, 2):
            gates = (np.hstack([step, hidden]) @ self.gate_weights.T + self.gate_biases).reshape(-1, 4, UNITS)
            admitted, kept, _, shown = chance(gates).transpose(1, 0, 2)
            cell = kept * cell + admitted * np.tanh(gates[:, 2])
            hidden = shown * np.tanh(cell)
        return DEGREES * (hidden @ self.turn_weights.T + self.turn_biases).reshape(len(steps), -1, 2)

    def __call__(self, trace: HeadTrace, moments: Floats, ahead: float) -> tuple[Floats, Floats]:
        weights = [np.interp(ahead, [0, *HORIZONS], [0, *own]) for own in np.eye(len(HORIZONS))]
        yaw, pitch = trace.at(moments)
        turn = np.array(weights) @ self.turns(features(trace, moments))
        return wrap_yaw(yaw + turn[:, 0]), np.clip(pitch + turn[:, 1], -90, 90)

    def to_bytes(self) -> bytes:
        arrays = {each.name: getattr(self, each.name).astype(float).round(5).tolist() for each in fields(self)}
        return dump_stored(_FORMAT, _VERSION, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Lstm":
        def build(document: dict[str, Any]) -> Lstm:
            outputs = 2 * len(HORIZONS)
            shapes = (4 * UNITS, FEATURES + UNITS), (4 * UNITS,), (outputs, UNITS), (outputs,)
            return cls(*(_array(document[each.name], shape) for each, shape in zip(fields(cls), shapes, strict=True)))

        return load_stored(data, _FORMAT, _VERSION, build)


def _array(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    if (array := np.array(values, float)).shape != shape or not (np.abs(array) < 1e4).all():
        raise ValueError(f"an array is not {shape} numbers of a sensible size")
    return array
