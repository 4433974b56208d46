"""A small fully connected network in numpy: running it, fitting it, and its file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from host_system.stored import dump_stored, load_stored
from tiled_dash.geometry.sphere import Floats

_BATCH = 1024
_LEARNING_RATE, _DECAY = 4e-3, 0.02


@dataclass(frozen=True)
class Network:
    """Rectified hidden layers and one linear output."""

    weights: Sequence[Floats]
    """[output, input] for each layer."""
    biases: Sequence[Floats]

    def activations(self, inputs: Floats) -> list[Floats]:
        """`inputs` is [feature, case]."""
        layers = [inputs]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            layer = weight @ layers[-1]
            layer += bias
            layers.append(layer if weight is self.weights[-1] else np.maximum(layer, 0, out=layer))
        return layers

    def __call__(self, inputs: Floats) -> Floats:
        output: Floats = self.activations(inputs)[-1][0]
        return output

    def to_bytes(self, name: str, about: str, version: int = 1) -> bytes:
        layers = [
            {"weights": weight.astype(float).round(4).tolist(), "biases": bias[:, 0].astype(float).round(4).tolist()}
            for weight, bias in zip(self.weights, self.biases, strict=True)
        ]
        return dump_stored(name, version, {"about": about, "layers": layers})

    @classmethod
    def from_bytes(cls, data: bytes, name: str, *features: int) -> "Network":
        """`features` is their number in each version. New ones come last, and an older file ignores them."""

        def build(document: dict[str, Any]) -> Network:
            first, *weights = (np.array(layer["weights"], np.float32) for layer in document["layers"])
            added = features[-1] - features[int(document["version"]) - 1]
            network = cls(
                [np.pad(first, ((0, 0), (0, added))), *weights],
                [np.array(layer["biases"], np.float32)[:, None] for layer in document["layers"]],
            )
            if not np.isfinite(network(np.ones((features[-1], 1), np.float32))).all():
                raise ValueError("its weights are not finite")
            return network

        return load_stored(data, name, len(features), build)


def chance(logit: Floats) -> Floats:
    result: Floats = 0.5 + 0.5 * np.tanh(logit / 2)
    return result


def fit(
    cases: Floats,
    error: Callable[[Floats, Any], Floats],
    hidden: Sequence[int],
    epochs: int,
    advance: Callable[[float], None] = lambda _: None,
) -> Network:
    """A new network for `cases`, which is [case, feature]. `error` gives the loss's slope for some of their outputs."""
    random, sizes = np.random.default_rng(0), [cases.shape[1], *hidden, 1]
    weights = [
        random.normal(0, (1.5 / before) ** 0.5, (after, before)).astype(np.float32) for before, after in pairwise(sizes)
    ]
    network = Network(weights, [np.zeros((size, 1), np.float32) for size in sizes[1:]])
    _descend(network, cases, error, epochs, random, advance)
    return network


def refit_inputs(
    network: Network, inputs: slice, cases: Floats, error: Callable[[Floats, Any], Floats], epochs: int
) -> Network:
    """A copy in which only these inputs' weights are fitted anew. Where they are all 0, it answers as before."""
    first = network.weights[0].copy()
    first[:, inputs] = 0
    refitted = Network([first, *network.weights[1:]], network.biases)
    _descend(refitted, cases, error, epochs, np.random.default_rng(0), lambda _: None, inputs)
    return refitted


def _descend(
    network: Network,
    cases: Floats,
    error: Callable[[Floats, Any], Floats],
    epochs: int,
    random: np.random.Generator,
    advance: Callable[[float], None],
    only_inputs: slice | None = None,
) -> None:
    """AdamW, in place."""
    weights = network.weights
    parameters = [weights[0][:, only_inputs]] if only_inputs else [*weights, *network.biases]
    means, squares = ([np.zeros_like(each) for each in parameters] for _ in range(2))
    batches, done = -(-len(cases) // _BATCH), 0
    for _ in range(epochs):
        for chosen in np.array_split(random.permutation(len(cases)), batches):
            layers = network.activations(cases[chosen].astype(np.float32).T)
            slope: Floats = (error(layers[-1][0], chosen)[None] / len(chosen)).astype(np.float32)
            of_weights, of_biases = [], []
            for depth in reversed(range(len(weights))):
                of_weights.append(slope @ layers[depth].T)
                of_biases.append(slope.sum(axis=1, keepdims=True))
                slope = (weights[depth].T @ slope) * (layers[depth] > 0) if depth else slope
            done += 1
            rate = _LEARNING_RATE * min(done / 100, 1 - done / (epochs * batches))
            gradients = [of_weights[-1][:, only_inputs]] if only_inputs else of_weights[::-1] + of_biases[::-1]
            for parameter, gradient, mean, square in zip(parameters, gradients, means, squares, strict=True):
                mean += 0.1 * (gradient - mean)
                square += max(0.002, 1 / done) * (gradient**2 + 1e-14 - square)
                parameter -= rate * (mean / np.sqrt(square) + _DECAY * parameter)
        advance(1)
