"""DETR with a ResNet-50 (Carion et al., ECCV 2020) as an ONNX model, from its makers' weights.

They publish it for PyTorch, which with its vision libraries would take gigabytes to install.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, helper, numpy_helper

from tiled_dash.geometry.sphere import Floats

INPUT = "picture"
_BACKBONE = "model.backbone.conv_encoder.model"
_BLOCKS_BY_STAGE = (3, 4, 6, 3)
_STRIDE = 32  # pixels for each of the backbone's features
_WIDTH, _HEADS, _LAYERS = 256, 8, 6
_OPSET, _IR_VERSION = 17, 8


def detr_model(weights: Mapping[str, Floats], size: tuple[int, int]) -> bytes:
    """For one picture, [1, colour, row, column]. It gives [query, class] chances and [query, 4] boxes."""
    graph, (width, height) = _Graph(weights), size
    places = graph.constant(_place_encodings(width // _STRIDE, height // _STRIDE))
    found = _decoder(graph, _encoder(graph, _backbone(graph, INPUT), places), places)
    chances = graph.apply("Softmax", graph.linear(found, "class_labels_classifier"))
    for layer in range(3):
        found = graph.apply("Relu" if layer < 2 else "Sigmoid", graph.linear(found, f"bbox_predictor.layers.{layer}"))
    return graph.serialized([1, 3, height, width], [chances, found])


class _Graph:
    """Each method adds nodes, and gives the name of their result."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self.weights = weights
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def constant(self, values: NDArray[Any]) -> str:
        name = f"constant {len(self._constants)}"
        self._constants.append(numpy_helper.from_array(values, name))
        return name

    def stored(self, layer: str, *parts: str) -> list[str]:
        return [self.constant(self.weights[f"{layer}.{part}"]) for part in parts]

    def apply(self, operator: str, *inputs: str, **attributes: Any) -> str:
        name = f"node {len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def reshaped(self, values: str, *shape: int) -> str:
        return self.apply("Reshape", values, self.constant(np.array(shape, np.int64)))

    def linear(self, values: str, layer: str) -> str:
        return self.apply("Gemm", values, *self.stored(layer, "weight", "bias"), transB=1)

    def normalised(self, values: str, layer: str) -> str:
        return self.apply("LayerNormalization", values, *self.stored(layer, "weight", "bias"))

    def convolved(self, values: str, layer: str, batch_norm: str, stride: int = 1) -> str:
        kernel = self.weights[f"{layer}.weight"]
        pads = [kernel.shape[-1] // 2] * 4
        values = self.apply("Conv", values, self.constant(kernel), pads=pads, strides=[stride] * 2)
        statistics = self.stored(batch_norm, "weight", "bias", "running_mean", "running_var")
        return self.apply("BatchNormalization", values, *statistics)

    def serialized(self, input_shape: list[int], outputs: list[str]) -> bytes:
        given = helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, input_shape)
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        graph = helper.make_graph(self._nodes, "DETR", [given], results, self._constants)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)
        content: bytes = model.SerializeToString()
        return content


def _backbone(graph: _Graph, picture: str) -> str:
    """[place, feature]"""
    maps = graph.apply("Relu", graph.convolved(picture, f"{_BACKBONE}.conv1", f"{_BACKBONE}.bn1", stride=2))
    maps = graph.apply("MaxPool", maps, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate(_BLOCKS_BY_STAGE, 1):
        for block in range(blocks):
            stride = 2 if stage > 1 and block == 0 else 1
            maps = _bottleneck(graph, maps, f"{_BACKBONE}.layer{stage}.{block}", stride)
    maps = graph.apply("Conv", maps, *graph.stored("model.input_projection", "weight", "bias"))
    return graph.apply("Transpose", graph.reshaped(maps, _WIDTH, -1))


def _bottleneck(graph: _Graph, maps: str, name: str, stride: int) -> str:
    inner = graph.apply("Relu", graph.convolved(maps, f"{name}.conv1", f"{name}.bn1"))
    inner = graph.apply("Relu", graph.convolved(inner, f"{name}.conv2", f"{name}.bn2", stride))
    inner = graph.convolved(inner, f"{name}.conv3", f"{name}.bn3")
    if f"{name}.downsample.0.weight" in graph.weights:
        maps = graph.convolved(maps, f"{name}.downsample.0", f"{name}.downsample.1", stride)
    return graph.apply("Relu", graph.apply("Add", inner, maps))


def _encoder(graph: _Graph, features: str, places: str) -> str:
    for layer in range(_LAYERS):
        name = f"model.encoder.layers.{layer}"
        features = _attention(graph, f"{name}.self_attn", features, places, features, places)
        features = _feed_forward(graph, name, features)
    return features


def _decoder(graph: _Graph, features: str, places: str) -> str:
    """[query, feature]: each query finds one object at most."""
    embeddings = graph.weights["model.query_position_embeddings.weight"]
    found, queries = graph.constant(np.zeros_like(embeddings)), graph.constant(embeddings)
    for layer in range(_LAYERS):
        name = f"model.decoder.layers.{layer}"
        found = _attention(graph, f"{name}.self_attn", found, queries, found, queries)
        found = _attention(graph, f"{name}.encoder_attn", found, queries, features, places)
        found = _feed_forward(graph, name, found)
    return graph.normalised(found, "model.decoder.layernorm")


def _attention(graph: _Graph, name: str, askers: str, their_places: str, sources: str, places: str) -> str:
    def by_head(values: str, projection: str, axes: list[int]) -> str:
        projected = graph.reshaped(graph.linear(values, f"{name}.{projection}"), -1, _HEADS, _WIDTH // _HEADS)
        return graph.apply("Transpose", projected, perm=axes)

    queries = by_head(graph.apply("Add", askers, their_places), "q_proj", [1, 0, 2])
    keys = by_head(graph.apply("Add", sources, places), "k_proj", [1, 2, 0])
    scale = graph.constant(np.array(math.sqrt(_HEADS / _WIDTH), np.float32))
    shares = graph.apply("Softmax", graph.apply("Mul", graph.apply("MatMul", queries, keys), scale))
    gathered = graph.apply("MatMul", shares, by_head(sources, "v_proj", [1, 0, 2]))
    joined = graph.reshaped(graph.apply("Transpose", gathered, perm=[1, 0, 2]), -1, _WIDTH)
    return graph.normalised(graph.apply("Add", askers, graph.linear(joined, f"{name}.out_proj")), f"{name}_layer_norm")


def _feed_forward(graph: _Graph, name: str, values: str) -> str:
    change = graph.linear(graph.apply("Relu", graph.linear(values, f"{name}.fc1")), f"{name}.fc2")
    return graph.normalised(graph.apply("Add", values, change), f"{name}.final_layer_norm")


def _place_encodings(columns: int, rows: int) -> Floats:
    """[place, feature]: waves of the row, then of the column."""
    return np.hstack([_waves(rows).repeat(columns, axis=0), np.tile(_waves(columns), (rows, 1))]).astype(np.float32)


def _waves(cells: int) -> Floats:
    """[cell, feature]: a sine and a cosine at each wavelength."""
    wavelengths = 10_000 ** np.linspace(0, 1, _WIDTH // 4, endpoint=False)
    angles = 2 * np.pi * np.arange(1, cells + 1)[:, None] / cells / wavelengths
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(cells, -1)
