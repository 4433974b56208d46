"""A micro-model's layers, and their ONNX file: one byte for each weight, and a scale for each filter.

The browser player reads the same file, and knows this graph.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from super_resolution.manifest_tracks import HALF_SCALE, VERSION
from tiled_dash.geometry.sphere import Floats

MIDDLE, SPREAD = 128, 64  # luma enters the layers as (luma - MIDDLE) / SPREAD
LEAK = 0.1
CELL = 2  # the layers take each square of this many pixels a side as one point, for a quarter of the work
LARGEST_WEIGHT = 127


class Layer(NamedTuple):
    weights: Floats
    """[filter, channel, row, column]"""
    biases: Floats


def margin_of(layers: Sequence[Layer]) -> int:
    return CELL * sum(layer.weights.shape[-1] // 2 for layer in layers)


def to_onnx(layers: Sequence[Layer]) -> bytes:
    """Names are short, since they are sent again with every model."""
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def constant(name: str, value: Any, kind: type = np.float32) -> str:
        constants.append(numpy_helper.from_array(np.asarray(value, kind), name))
        return name

    def node(operation: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(operation, inputs, [name := str(len(nodes))], **attributes))
        return name

    flow = node("Div", node("Sub", "tiny", constant("m", MIDDLE)), spread := constant("d", SPREAD))
    flow = node("SpaceToDepth", flow, blocksize=CELL)
    for number, (weights, biases) in enumerate(layers):
        steps = np.abs(weights).max(axis=(1, 2, 3), keepdims=True) / LARGEST_WEIGHT + 1e-12
        # Not DequantizeLinear, which the runtime would work out again at every run.
        whole = node("Cast", constant(f"w{number}", np.rint(weights / steps), np.int8), to=onnx.TensorProto.FLOAT)
        flow = node("LeakyRelu", flow, alpha=LEAK) if number else flow
        flow = node("Conv", flow, node("Mul", whole, constant(f"s{number}", steps)), constant(f"b{number}", biases))
    margin = margin_of(layers)
    bounds = {"f": [margin] * 2, "t": [-margin] * 2, "a": [2, 3]}
    inner = node("Slice", "tiny", *(constant(name, value, np.int64) for name, value in bounds.items()))
    detail = node("DepthToSpace", node("Mul", flow, spread), blocksize=CELL, mode="CRD")
    large = node("DepthToSpace", node("Add", detail, inner), blocksize=HALF_SCALE)
    given, result = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, 1, None, None]) for name in ("tiny", large)
    )
    graph = helper.make_graph(nodes, "micro-model", [given], [result], constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7, model_version=VERSION)
    return bytes(model.SerializeToString())


def from_onnx(content: bytes) -> list[Layer]:
    held = {each.name: numpy_helper.to_array(each) for each in onnx.load_from_string(content).graph.initializer}
    count = sum(name.startswith("w") for name in held)
    return [Layer(held[f"w{number}"] * held[f"s{number}"], held[f"b{number}"]) for number in range(count)]
