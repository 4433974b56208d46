// Fetching the tiles of the segments that the player holds.

import { Bandwidth } from "./adaptation.js";
import { readModel } from "./super_resolution/model-file.js";
import { readInitialization, readSamples } from "./mp4.js";
import { Retry, SHORTEST_PAUSE_MS, sleep } from "./retry.js";
import { middleOf } from "./timeline.js";
import { UserError } from "./user-error.js";

const LIVE_TRIES = 3; // a packager writes a segment's tiles one after another
const LOWEST_EVERY = 3; // of the requests for a missing segment, one in so many is for the lowest quality
const DAMAGED = new UserError("A tile's file is damaged.");
const MOST_INITIALIZATIONS = 2000; // a live stream brings new ones with each Period

const initializationKey = ({ initialization: { url, range }, shift }) => `${url} ${range} ${shift}`;

/** One segment: for each tile, the best piece that has arrived, and the quality last asked for, if it is not skipped. */
class Held {
  pieces = [];
  complete = false;
  /** When the segment was first found not to be there, for as long as it is not. */
  missingSince = null;
  /** By tile: why the last request for it failed, if it did. */
  failures = new Map();
  retry = new Retry();
  isRepairing = false;
  constructor(segment, { chosen, level, model, wantsModel }) { Object.assign(this, { segment, asked: chosen, level, model, wantsModel }); }
  /** Whether small pictures stand in for tiles that are not fetched. */
  get rebuilds() { return this.asked.length > this.segment.period.tiles.length; }
  /** The places in `asked` of what can stand in for a tile: the tiny picture, and the tile at half size. */
  standIns(tile) { return [0, 1 + tile].map((after) => this.segment.period.tiles.length + after); }
  hasStandIn(tile) { return this.standIns(tile).some((source) => this.asked[source] >= 0); }
  /** What counts as sharp: the best that the bandwidth allowed for the view. */
  sharpAt(tile) { return Math.min(this.level, this.segment.period.tiles[tile].tracks.length - 1); }
}

export class Buffer {
  bandwidth = new Bandwidth();
  held = new Map();
  failures = 0;
  onpostloaded = () => {};
  #initializations = new Map();

  constructor(video, network, options, live) { Object.assign(this, { video, network, options, live }); }

  /** Keeps these segments and no others. `choose` gives the qualities for one that is new. */
  hold(segments, choose) {
    for (const key of this.held.keys()) if (!segments.some((segment) => segment.key === key)) this.held.delete(key);
    for (const segment of segments) {
      if (!this.held.has(segment.key)) {
        this.held.set(segment.key, new Held(segment, choose(segment)));
        this.#load(this.held.get(segment.key));
      }
      if (!this.held.get(segment.key).complete) break; // the next would only take bandwidth from this one
    }
  }

  #holds(held) { return this.held.get(held.segment.key) === held; }

  /** Whether a segment is at the origin, by one small request. */
  exists(segment) {
    const { tiles } = segment.period, tile = tiles[Math.floor(Math.random() * tiles.length)];
    return this.network.get(tile.tracks[0].addressOf(segment)).then(({ bytes }) => bytes.length > 0, () => false);
  }

  /** Tiles that have come into view are fetched sharp. */
  postload(held, inView) {
    if (held.missingSince !== null) return;
    inView.forEach((seen, tile) => {
      if (seen && held.asked[tile] < held.sharpAt(tile) && !held.hasStandIn(tile)) {
        const lowest = held.asked[tile] + 1;
        this.#fetchTile(held, tile, (held.asked[tile] = held.sharpAt(tile)), lowest);
      }
    });
  }

  /** Tiles in view that could not be fetched are asked for again. */
  async repair(held, inView) {
    const failed = [...held.failures.keys()].filter((tile) => inView[tile] && held.failures.get(tile) !== DAMAGED);
    if (!held.complete || held.isRepairing || !failed.length) return;
    held.isRepairing = true;
    await held.retry.pause();
    const lowest = (tile) => (held.pieces[tile]?.quality ?? -1) + 1;
    if (this.#holds(held)) await Promise.all(failed.map((tile) => this.#fetchTile(held, tile, held.asked[tile], lowest(tile))));
    held.isRepairing = false;
  }

  /** A piece that cannot be decoded gives way to a lower quality. */
  reject(held, tile, piece) {
    this.failures++;
    if (held.pieces[tile] !== piece) return;
    held.pieces[tile] = null;
    if (piece.quality === 0) held.failures.set(tile, DAMAGED);
    const replacing = this.#fetchTile(held, tile, piece.quality - 1, 0);
    if (tile >= held.segment.period.tiles.length) replacing.then(() => this.#replaceStandIns(held));
  }

  /** A tile whose small pictures have all failed is fetched at its lowest quality. */
  #replaceStandIns(held) {
    return Promise.all(held.segment.period.tiles.map((_, tile) => {
      const hasFailed = held.asked[tile] < 0 && held.hasStandIn(tile) && !held.standIns(tile).some((source) => held.pieces[source]);
      return hasFailed ? this.#fetchTile(held, tile, (held.asked[tile] = 0), 0) : 0;
    }));
  }

  /** Without their model, small pictures are plainly scaled. */
  async #fetchModel({ model, segment: { period: { smallTracks } } }) {
    model.isAskedFor = true;
    try {
      const { bytes } = await this.network.get(smallTracks.models.address(model.index), "high");
      model.loaded = readModel(bytes, smallTracks.modelScale);
      return bytes.length;
    } catch (error) {
      this.failures++;
      model.isAskedFor = !error.isOutage;
      return 0;
    }
  }

  async #load(held) {
    const { period } = held.segment, chosen = [...held.asked];
    const tracks = chosen.flatMap((quality, at) => period.sources[at].tracks[quality] ?? []), began = performance.now();
    const addresses = tracks.map((track) => track.addressOf(held.segment));
    // A first segment waits for initialization segments too. That is requests' delay, not a thin link.
    const requests = 1 + tracks.filter((track) => !this.#initializations.has(initializationKey(track))).length / tracks.length;
    for (const track of tracks) this.#initialization(track).catch(() => {});
    const middle = middleOf(held.segment) - this.video.offset, bundles = this.options.bundle && !held.rebuilds;
    const bundled = bundles ? await this.network.bundle(this.video.url, middle, chosen, addresses, Boolean(this.live)) : [];
    const model = held.wantsModel && !held.model.isAskedFor ? this.#fetchModel(held) : 0;
    const { sizes, waited } = await this.#fetchSegment(held, chosen, bundled);
    if (waited && !this.#holds(held)) return;
    if (held.rebuilds) sizes.push(...(await this.#replaceStandIns(held)));
    const bytes = sizes.reduce((sum, size) => sum + size, await model);
    if (!waited) this.bandwidth.note(bytes, (performance.now() - began) / 1000 / requests);
    held.complete = sizes.some(Boolean);
    if (!held.complete) {
      await held.retry.pause();
      if (this.#holds(held)) this.#load(held);
    } else if (this.options.postload && !held.rebuilds) {
      // So that a turn waits for one request, not two.
      period.tiles.forEach((tile, at) => this.#initialization(tile.tracks[held.sharpAt(at)]).catch(() => {}));
    }
  }

  /** Waits while no tile of the segment can be had. A tile that then still fails gives way to a lower quality. */
  async #fetchSegment(held, chosen, bundled) {
    const sizes = chosen.map(() => 0), lacking = () => [...chosen.keys()].filter((tile) => chosen[tile] >= 0 && !sizes[tile]);
    let notThere = false;
    const attempt = (tiles, given = []) => Promise.all(tiles.map(async (tile) => {
      sizes[tile] = await this.#fetchPiece(held, tile, chosen[tile], "low", given[tile]).catch((error) => {
        notThere = error.status >= 400 && error.status < 500;
        return 0;
      });
    }));
    await attempt(lacking(), bundled);
    const waited = lacking().length > 0, wasMissing = !sizes.some(Boolean);
    if (wasMissing) held.missingSince = performance.now();
    // One request at a time, so that waiting viewers do not flood the origin.
    for (let turn = 0; !sizes.some(Boolean); turn++) {
      await held.retry.pause();
      if (!this.#holds(held)) return { sizes, waited: true };
      if (turn % LOWEST_EVERY < LOWEST_EVERY - 1) await attempt([lacking()[turn % lacking().length]]);
      else if (await this.exists(held.segment)) break; // it may be only the chosen quality that fails
    }
    held.missingSince = null;
    this.live?.noteArrival(held.segment, wasMissing && notThere);
    // A live tile that fails is more likely late than broken.
    const tries = this.live ? LIVE_TRIES : Number(wasMissing);
    for (let turn = 0; turn < tries && lacking().length; turn++) {
      await sleep(turn * SHORTEST_PAUSE_MS);
      await attempt(lacking());
    }
    await Promise.all(lacking().map(async (tile) => {
      this.failures++;
      sizes[tile] = await this.#fetchTile(held, tile, chosen[tile] - 1, 0);
    }));
    return { sizes, waited: this.live ? waited : wasMissing };
  }

  /** Tries each quality down to `lowest`. Gives the bytes that came. */
  async #fetchTile(held, tile, best, lowest, bundled = null) {
    // A postload, which a viewer is waiting for, goes before the queue of the next segment's tiles.
    const priority = lowest ? "high" : "low";
    for (let quality = best; quality >= lowest; quality--, bundled = null) {
      try {
        return await this.#fetchPiece(held, tile, quality, priority, bundled);
      } catch {
        this.failures++;
      }
    }
    return 0;
  }

  async #fetchPiece(held, tile, quality, priority, bundled) {
    const track = held.segment.period.sources[tile].tracks[quality];
    try {
      const [{ bytes, hit }, initialization] = await Promise.all([
        bundled ? { bytes: bundled, hit: null } : this.network.get(track.addressOf(held.segment), priority), this.#initialization(track)]);
      const piece = { quality, hit, config: initialization.config, samples: readSamples(bytes, initialization) };
      if (!(held.pieces[tile]?.quality >= quality)) held.pieces[tile] = piece;
      held.failures.delete(tile);
      if (held.complete) this.onpostloaded();
      return bytes.length;
    } catch (error) {
      held.failures.set(tile, error instanceof UserError ? error : DAMAGED);
      throw error;
    }
  }

  #initialization(track) {
    const known = this.#initializations, key = initializationKey(track);
    if (!known.has(key)) {
      if (known.size >= MOST_INITIALIZATIONS) known.delete(known.keys().next().value);
      const read = this.network.get(track.initialization).then(({ bytes }) => readInitialization(bytes, track.codecs));
      read.catch(() => known.delete(key));
      known.set(key, read);
    }
    return known.get(key);
  }
}
