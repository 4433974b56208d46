// Fetching the tiles of the segments that the player holds.

import { Bandwidth } from "./adaptation.js";
import { readInitialization, readSamples } from "./mp4.js";

const RETRY_MS = 1000;

/** One segment: for each tile, the best piece that has arrived, and the quality last asked for. */
class Held {
  pieces = [];
  complete = false;
  constructor(segment, { chosen, level }) { Object.assign(this, { segment, asked: chosen, level }); }
  /** What counts as sharp: the best that the bandwidth allowed for the view. */
  sharpAt(tile) { return Math.min(this.level, this.segment.period.tiles[tile].tracks.length - 1); }
}

export class Buffer {
  bandwidth = new Bandwidth();
  held = new Map();
  failures = 0;
  onpostloaded = () => {};
  #initializations = new Map();

  constructor(video, network, options) { Object.assign(this, { video, network, options }); }

  /** Keeps these steps and no others. `choose` gives the qualities for a segment that is new. */
  hold(steps, choose) {
    for (const step of this.held.keys()) if (!steps.includes(step)) this.held.delete(step);
    for (const step of steps) {
      if (!this.held.has(step)) {
        const segment = this.video.segments[step];
        this.held.set(step, new Held(segment, choose(segment)));
        this.#load(step, this.held.get(step));
      }
      if (!this.held.get(step).complete) break; // the next would only take bandwidth from this one
    }
  }

  /** Tiles that have come into view are fetched sharp. */
  postload(held, inView) {
    inView.forEach((seen, tile) => {
      if (seen && held.asked[tile] < held.sharpAt(tile)) {
        const lowest = held.asked[tile] + 1;
        this.#fetchTile(held, tile, (held.asked[tile] = held.sharpAt(tile)), lowest);
      }
    });
  }

  /** A piece that cannot be decoded gives way to a lower quality. */
  reject(held, tile, piece) {
    this.failures++;
    if (held.pieces[tile] !== piece) return;
    held.pieces[tile] = null;
    this.#fetchTile(held, tile, piece.quality - 1, 0);
  }

  async #load(step, held) {
    const { period, index, start, end } = held.segment, chosen = [...held.asked];
    const tracks = period.tiles.map((tile, at) => tile.tracks[chosen[at]]), began = performance.now();
    const addresses = tracks.map((track) => track.address(index));
    // A first segment waits for initialization segments too. That is requests' delay, not a thin link.
    const requests = 1 + tracks.filter((track) => !this.#initializations.has(track)).length / tracks.length;
    for (const track of tracks) this.#initialization(track).catch(() => {});
    const bundled = this.options.bundle ? await this.network.bundle(this.video.url, (start + end) / 2, chosen, addresses) : [];
    const sizes = await Promise.all(chosen.map((quality, tile) => this.#fetchTile(held, tile, quality, 0, bundled[tile])));
    this.bandwidth.note(sizes.reduce((sum, size) => sum + size), (performance.now() - began) / 1000 / requests);
    held.complete = sizes.some(Boolean);
    if (!held.complete) {
      held.unreachable = true;
      setTimeout(() => this.held.get(step) === held && this.held.delete(step), RETRY_MS);
    } else if (this.options.postload) {
      // So that a turn waits for one request, not two.
      period.tiles.forEach((tile, at) => this.#initialization(tile.tracks[held.sharpAt(at)]).catch(() => {}));
    }
  }

  /** Tries each quality down to `lowest`. Gives the bytes that came. */
  async #fetchTile(held, tile, best, lowest, bundled = null) {
    // A postload, which a viewer is waiting for, goes before the queue of the next segment's tiles.
    const { period, index } = held.segment, priority = lowest ? "high" : "low";
    for (let quality = best; quality >= lowest; quality--, bundled = null) {
      const track = period.tiles[tile].tracks[quality];
      try {
        const [{ bytes, hit }, initialization] = await Promise.all([
          bundled ? { bytes: bundled, hit: null } : this.network.get(track.address(index), priority), this.#initialization(track)]);
        const piece = { quality, hit, config: initialization.config, samples: readSamples(bytes, initialization) };
        if (!(held.pieces[tile]?.quality >= quality)) held.pieces[tile] = piece;
        if (held.complete) this.onpostloaded();
        return bytes.length;
      } catch {
        this.failures++;
      }
    }
    return 0;
  }

  #initialization(track) {
    if (!this.#initializations.has(track)) {
      const read = this.network.get(track.initialization).then(({ bytes }) => readInitialization(bytes, track.codecs));
      read.catch(() => this.#initializations.delete(track));
      this.#initializations.set(track, read);
    }
    return this.#initializations.get(track);
  }
}
