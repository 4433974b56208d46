// Fragmented MP4, as far as a decoder needs it.

const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

function* boxes(bytes) {
  const view = viewOf(bytes);
  for (let at = 0; at + 8 <= bytes.length;) {
    const size = view.getUint32(at) || bytes.length - at;
    if (size < 8 || at + size > bytes.length) throw new Error("an MP4 box is cut short");
    yield { kind: String.fromCharCode(...bytes.subarray(at + 4, at + 8)), at, content: bytes.subarray(at + 8, at + size) };
    at += size;
  }
}

function find(bytes, ...path) {
  return path.reduce((outer, kind) => {
    for (const box of boxes(outer)) if (box.kind === kind) return box.content;
    throw new Error(`an MP4 ${kind} box is missing`);
  }, bytes);
}

/** Whether a file that may still be being written has come to the end of its media. */
export function isWhole(bytes) {
  try {
    return ["moov", "mdat"].includes([...boxes(bytes)].findLast(({ kind }) => ["moov", "moof", "mdat"].includes(kind))?.kind);
  } catch {
    return false;
  }
}

/** Reads 32-bit fields in turn, each only if its flag is set. */
function fields(content) {
  const view = viewOf(content), flags = view.getUint32(0);
  let at = 0;
  return (flag) => (flag === undefined || flags & flag ? view.getInt32((at += 4)) : undefined);
}

export function readInitialization(bytes, codec) {
  const media = find(bytes, "moov", "trak", "mdia"), header = find(media, "mdhd"), defaults = viewOf(find(bytes, "moov", "mvex", "trex"));
  const [entry] = boxes(find(media, "minf", "stbl", "stsd").subarray(8));
  const record = [...boxes(entry.content.subarray(78))].find((box) => ["avcC", "hvcC"].includes(box.kind));
  return {
    timescale: viewOf(header).getUint32(header[0] ? 20 : 12), duration: defaults.getUint32(12), size: defaults.getUint32(16),
    config: { codec, description: record?.content, optimizeForLatency: true },
  };
}

/** In the order to decode them, timed in seconds from the segment's start. */
export function readSamples(bytes, initialization) {
  const samples = [];
  let time = 0;
  for (const fragment of boxes(bytes)) {
    if (fragment.kind !== "moof") continue;
    const track = find(fragment.content, "traf"), header = fields(find(track, "tfhd"));
    [undefined, 0x1, 0x1, 0x2].forEach((flag) => header(flag));
    const [usualDuration, usualSize] = [header(0x8) ?? initialization.duration, header(0x10) ?? initialization.size];
    let position = 0;
    for (const run of boxes(track)) {
      if (run.kind !== "trun") continue;
      const next = fields(run.content), count = Math.min(next(), bytes.length), offset = next(0x1);
      if (offset !== undefined) position = fragment.at + offset;
      next(0x4);
      for (let number = 0; number < count; number++) {
        const [duration, size, , delay] = [next(0x100) ?? usualDuration, next(0x200) ?? usualSize, next(0x400), next(0x800) ?? 0];
        if (position + size > bytes.length) throw new Error("a sample is cut short");
        samples.push({ time: time + delay, data: bytes.subarray(position, (position += size)) });
        time += duration;
      }
    }
  }
  if (!samples.length) throw new Error("a segment has no samples");
  const first = Math.min(...samples.map((sample) => sample.time));
  return samples.map((sample) => ({ data: sample.data, time: (sample.time - first) / initialization.timescale }));
}
