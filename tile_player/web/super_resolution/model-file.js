// The layers of a micro-model, from its ONNX file. Only the graphs that `viewahead prepare` writes are understood.

// Version 2 takes its picture in cells of 2×2 pixels, and version 1 pixel by pixel.
const LAYERS = "Cast Mul Conv( Cast LeakyRelu Mul Conv)+";
const GRAPH_BY_CELL = {
  1: new RegExp(`^Sub Div ${LAYERS} Slice Mul Add DepthToSpace$`),
  2: new RegExp(`^Sub Div SpaceToDepth ${LAYERS} Slice Mul DepthToSpace Add DepthToSpace$`),
};
export const CHANNELS = 16;
/** As much work as those that `viewahead prepare` trains. */
export const BLANK_MODEL = { cell: 2, layers: [3, 3, 3, 3, 1].map((kernel) => ({ kernel, biases: [], weight: () => 0 })) };

/** The fields of a protocol buffer, as lists by their numbers. */
function message(bytes) {
  const fields = {};
  let at = 0;
  const whole = () => {
    let value = 0;
    for (let unit = 1; ; unit *= 128) {
      if (at >= bytes.length) throw new Error("the model is cut short");
      value += (bytes[at] & 127) * unit;
      if (bytes[at++] < 128) return value;
    }
  };
  while (at < bytes.length) {
    const key = whole(), kind = key & 7, length = kind === 2 ? whole() : { 1: 8, 5: 4 }[kind];
    (fields[key >> 3] ??= []).push(length === undefined ? whole() : bytes.subarray(at, (at += length)));
  }
  return fields;
}

/** Gives its `cell` and `layers`. Each layer has `kernel`, `channels`, `filters`, `biases`, and `weight(filter, channel, row, column)`. */
export function readModel(bytes, scale) {
  const text = (field) => new TextDecoder().decode(field[0]), graph = message(message(bytes)[7][0]);
  const operations = graph[1].map((node) => text(message(node)[4])).join(" "), cell = [1, 2].find((each) => GRAPH_BY_CELL[each].test(operations));
  if (!cell) throw new Error("this is not a micro-model");
  const tensors = Object.fromEntries(graph[5].map(message).map((each) => [text(each[8]), { shape: each[1], data: each[9][0].slice().buffer }]));
  const layers = [];
  for (let number = 0; tensors[`w${number}`]; number++) {
    const { shape: [filters, channels, kernel], data } = tensors[`w${number}`], weights = new Int8Array(data);
    const [steps, biases] = ["s", "b"].map((name) => new Float32Array(tensors[name + number].data));
    const fits = filters <= CHANNELS && channels === (layers.at(-1)?.filters ?? cell ** 2) && [1, 3].includes(kernel) && weights.length === filters * channels * kernel ** 2;
    if (!fits || [steps, biases].some((each) => each.length !== filters || !each.every(Number.isFinite))) throw new Error("the model is damaged");
    const weight = (filter, channel, row, column) =>
      (filter < filters && channel < channels ? steps[filter] * weights[((filter * channels + channel) * kernel + row) * kernel + column] : 0);
    layers.push({ kernel, channels, filters, biases, weight });
  }
  if (layers.at(-1).filters !== (cell * scale) ** 2) throw new Error("the model is for another scale");
  return { cell, layers };
}
