// Decoding the held pieces, and giving every tile's frame for one and the same moment.

import { UserError } from "./user-error.js";

const AHEAD_SECONDS = 0.2; // decoded frames are large, so few are kept waiting
const MICRO = 1e6;

/** Software where there is any: hardware decoders allow only a few streams at once. */
export async function acceleration(tracks) {
  if (tracks.some((track) => track.dependent)) {
    throw new UserError("These tiles can only be decoded together, as one HEVC stream. Play the video in GPAC, or make independent tiles with `viewahead prepare`.");
  }
  const codecs = [...new Set(tracks.map((track) => track.codecs))];
  for (const hardwareAcceleration of ["prefer-software", "no-preference"]) {
    const answers = await Promise.all(codecs.map((codec) => VideoDecoder.isConfigSupported({ codec, hardwareAcceleration }).catch(() => ({}))));
    if (answers.every((answer) => answer.supported)) return hardwareAcceleration;
  }
  throw new UserError(`This browser cannot decode ${codecs[0]}. Prepare the video with \`--codec h264\`, or use another browser.`);
}

/** Idle decoders. Making one takes far longer than feeding it. */
class Pool {
  #idle = [];
  constructor(hardwareAcceleration) { this.hardwareAcceleration = hardwareAcceleration; }

  take(config, user) {
    this.#idle = this.#idle.filter((slot) => slot.decoder.state !== "closed"); // a browser reclaims those long unused
    const same = this.#idle.findIndex((slot) => slot.config === config), [slot = {}] = this.#idle.splice(Math.max(0, same), 1);
    slot.decoder ??= new VideoDecoder({ output: (frame) => (slot.user ? slot.user.receive(frame) : frame.close()), error: () => slot.user?.fail() });
    if (slot.config !== config) slot.decoder.configure({ ...config, hardwareAcceleration: this.hardwareAcceleration });
    return Object.assign(slot, { config, user });
  }

  give(slot, flushed) {
    slot.user = null;
    if (slot.decoder.state === "closed") return;
    if (!flushed) {
      slot.decoder.reset();
      slot.config = null;
    }
    this.#idle.push(slot);
  }

  close() { for (const { decoder } of this.#idle.splice(0)) if (decoder.state !== "closed") decoder.close(); }
}

/** One piece being decoded, from its key frame on. Times are microseconds from its start. */
class Lane {
  #frames = []; #fed = 0; #slot = null; #wanted = 0; #times;
  failed = false;

  constructor(piece, pool) {
    Object.assign(this, { piece, pool });
    this.#times = piece.samples.map((sample) => Math.round(sample.time * MICRO)).sort((a, b) => a - b);
  }

  #frameTime(time) { return this.#times.findLast((each) => each <= time * MICRO + 1) ?? 0; }
  frameAt(time) { return this.#frames.find((frame) => frame.timestamp === this.#frameTime(time)); }

  /** Decodes up to `until`, and lets go of the frames before `from`. */
  advance(from, until) {
    const { samples, config } = this.piece;
    this.#wanted = this.#frameTime(from);
    while (this.#frames[0]?.timestamp < this.#wanted) this.#frames.shift().close();
    if (this.failed || this.#fed === samples.length) return;
    try {
      const { decoder } = (this.#slot ??= this.pool.take(config, this));
      // A decoder that reorders frames holds some back until it is given more.
      if (!this.#frames.length && this.#fed && !decoder.decodeQueueSize) until = Math.max(until, samples[this.#fed].time);
      for (; this.#fed < samples.length && samples[this.#fed].time <= until; this.#fed++) {
        const { time, data } = samples[this.#fed];
        decoder.decode(new EncodedVideoChunk({ type: this.#fed ? "delta" : "key", timestamp: Math.round(time * MICRO), data }));
      }
      if (this.#fed === samples.length) decoder.flush().then(() => this.#finish(), () => {});
    } catch {
      this.fail();
    }
  }

  receive(frame) {
    this.newest = frame.timestamp;
    if (frame.timestamp < this.#wanted) frame.close();
    else this.#frames.push(frame);
  }

  #finish() {
    if (this.newest !== this.#times.at(-1)) this.fail();
    this.#release(true);
  }

  fail() { this.failed = true; }

  #release(flushed) {
    if (this.#slot) this.pool.give(this.#slot, flushed);
    this.#slot = null;
  }

  close() {
    for (const frame of this.#frames.splice(0)) frame.close();
    this.#release(false);
  }
}

export class Decoding {
  /** For each held segment and tile: the lane that is shown and, while a sharper piece catches up, its lane too. */
  #lanes = new Map();

  constructor(buffer, hardwareAcceleration) { Object.assign(this, { buffer, pool: new Pool(hardwareAcceleration) }); }

  /** `shown` is the moment on the screen, and `time` the one that is due. */
  advance(shown, time) {
    const helds = [...this.buffer.held.values()].filter(({ segment }) => segment.start < time + AHEAD_SECONDS);
    for (const held of this.#lanes.keys()) if (!helds.includes(held)) this.#drop(held);
    for (const held of helds) {
      if (!this.#lanes.has(held)) this.#lanes.set(held, []);
      const all = this.#lanes.get(held), { start } = held.segment;
      held.pieces.forEach((piece, tile) => {
        const lanes = (all[tile] ??= []);
        if (piece && lanes.at(-1)?.piece !== piece) lanes.push(new Lane(piece, this.pool));
        for (const lane of lanes) lane.advance(shown - start, time + AHEAD_SECONDS - start);
        for (const lane of lanes.filter((each) => each.failed)) {
          lanes.splice(lanes.indexOf(lane), 1)[0].close();
          this.buffer.reject(held, tile, lane.piece);
        }
      });
    }
  }

  /** Each tile's {frame, piece} at this moment, or null while any is still being decoded. A failed tile has none. */
  framesAt(held, time) {
    const all = this.#lanes.get(held), within = time - held?.segment.start;
    if (!all || !held.complete) return null;
    const tiles = held.asked.map((_, tile) => all[tile] ?? []);
    const best = tiles.map((lanes) => lanes.findLastIndex((lane) => lane.frameAt(within)));
    if (best.some((at, tile) => at < 0 && (tiles[tile].length || held.pieces[tile]))) return null;
    return tiles.map((lanes, tile) => {
      for (const outdone of lanes.splice(0, best[tile])) outdone.close();
      return lanes.length ? { frame: lanes[0].frameAt(within), piece: lanes[0].piece } : null;
    });
  }

  #drop(held) {
    for (const lane of this.#lanes.get(held).flat()) lane.close();
    this.#lanes.delete(held);
  }

  clear() { for (const held of this.#lanes.keys()) this.#drop(held); }
  close() { this.clear(); this.pool.close(); }
}
