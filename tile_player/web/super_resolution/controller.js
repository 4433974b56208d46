// What to download for a segment, and which of its small tiles to generate for the frame that is drawn.

import { SAFETY } from "../adaptation.js";
import { middleOf } from "../timeline.js";
import { gazeTable, viewChances } from "./chances.js";
import { choose, SKIP } from "./rate-adaptation.js";
import { Enlarger } from "./enlarger.js";
import { HALF_SCALE } from "./manifest-tracks.js";
import { bestSharedDownloads, isFast, NOTHING, optionsWith } from "./shared-downloads.js";

const BUSY_SHARE = 0.5; // of a frame's time goes to the models
const TIMED_EVERY_MS = 1000; // timing waits for the graphics processor, so it is seldom done
const MEMORY = 0.3;
const MOST_SLOWDOWN = 3; // times, in one timing; a hiccup must not rule the models out for good

const bytesOf = (track, { start, end }) => (track.bandwidth / 8) * (end - start);

export class SuperResolutionController {
  /** As measured; 0 before the first choice. */
  secondsPerPixel = 0;
  /** For each tile on the screen that is drawn from a small one: {source, level}. The source is "generated" or "scaled". */
  drawn = [];
  /** If not, it chooses alike among ordinary tiles, for comparison. */
  mayRebuild = true;
  #table = {}; #level = null; #model = {}; #timed = -Infinity;

  constructor(renderer, speed) { Object.assign(this, { renderer, speed, enlarger: new Enlarger(renderer) }); }

  #chances(period, measures, tangents, ahead) {
    const key = String(tangents.map((each) => each.toFixed(1)));
    if (this.#table.period !== period || this.#table.key !== key) this.#table = { period, key, gazes: gazeTable(period.tiles, tangents) };
    return viewChances(this.#table.gazes, this.speed.motion, ahead, measures);
  }

  #work({ area }) { return Math.max(1e-6, area[2] * area[3] * this.secondsPerPixel); }

  /** One for all the segments that it serves. `loaded` is null until it has come, and if it is broken. */
  #modelOf(segment) {
    const { models } = segment.period.smallTracks, index = models.times.indexAt(middleOf(segment));
    if (this.#model.track !== models || this.#model.index !== index) this.#model = { track: models, index, isAskedFor: false, loaded: null };
    return this.#model;
  }

  /** As the other methods give it, with a quality for each of the Period's sources if any small one is chosen. */
  choose(segment, tangents, time, { estimate, peak }) {
    const { mayRebuild } = this;
    const { period, index, start, end } = segment, measures = period.smallTracks.measures(index), model = this.#modelOf(segment);
    if (mayRebuild && this.enlarger.canRunModels) this.secondsPerPixel ||= this.enlarger.trial(period.tiles[0].area.slice(2));
    const chances = this.#chances(period, measures, tangents, (Math.max(time, start) + end) / 2 - time);
    const ordinary = this.#ordinaryOptions(segment, chances, estimate), downloadSizes = this.#downloadSizes(segment, measures, model);
    const sharedDownloads = mayRebuild && !isFast(ordinary, peak, end - start) ? bestSharedDownloads(ordinary, measures, downloadSizes) : NOTHING;
    const { downloads, level } = choose(optionsWith(sharedDownloads, ordinary, measures, downloadSizes));
    this.#level = level;
    // With nothing at all, the segment could not be shown.
    if (!sharedDownloads.tiny && downloads.every((each) => each === SKIP)) downloads[chances.indexOf(Math.max(...chances))] = 1;
    const full = downloads.map((each) => (each <= period.qualities ? each - 1 : -1));
    const small = [sharedDownloads.tiny ? 0 : -1, ...downloads.map((each) => Math.max(-1, each - period.qualities - 1))];
    return { chosen: small.some((quality) => quality >= 0) ? [...full, ...small] : full, level: 0, model, wantsModel: sharedDownloads.model };
  }

  #ordinaryOptions(segment, chances, bandwidth) {
    const { period: { tiles, qualities, smallTracks }, start, end } = segment, levels = Array.from({ length: qualities + 1 }, (_, level) => level);
    const size = ({ tracks }, level) => (level > tracks.length ? Infinity : level && bytesOf(tracks[level - 1], segment));
    const plain = tiles.map(() => levels);
    return {
      chances, topLevel: qualities, sizes: tiles.map((tile) => levels.map((level) => size(tile, level))), plain, rebuilt: plain,
      work: tiles.map((tile) => this.#work(tile)), secondsLeft: BUSY_SHARE / smallTracks.frameRate,
      bytesLeft: (SAFETY * bandwidth * (end - start)) / 8, previous: this.#level,
    };
  }

  #downloadSizes(segment, measures, model) {
    const { period: { smallTracks }, start, end } = segment, servedUntil = smallTracks.models.times.at(model.index)?.end ?? end;
    const canBuy = this.enlarger.canRunModels && !model.isAskedFor && measures.size > 0;
    return {
      tiny: bytesOf(smallTracks.tracks[0], segment),
      halfTiles: smallTracks.halves.map(({ tracks }) => tracks.map((track) => bytesOf(track, segment))),
      model: model.loaded ? 0 : canBuy ? measures.size : null,
      segmentsServed: Math.max(1, Math.round((servedUntil - start) / (end - start))),
    };
  }

  /**
   * Draws the tiles that are `near` and have only a small picture among the `frames` of the Period's sources.
   * Gives whether any has changed. Paused, there is time to generate them all.
   */
  draw(held, frames, near, tangents, playing) {
    const { period } = held.segment, { tiles, smallTracks } = period, measures = (held.measures ??= smallTracks.measures(held.segment.index));
    const canImprove = (small) => held.model.loaded && small.rebuilt > small.scaled;
    const isDue = (small) => !this.renderer.holds(small.tile, small.frame) || (!playing && canImprove(small) && this.drawn[small.tile].source === "scaled");
    const due = [...tiles.keys()].filter((tile) => near[tile] && !frames[tile]).flatMap((tile) => smallTile(period, measures, frames, tile) ?? []).filter(isDue);
    if (!due.length) return false;
    const chances = held.model.loaded ? this.#chances(period, measures, tangents, 0) : [];
    const gainRate = ({ tile, rebuilt, scaled }) => ((chances[tile] ?? 0) * (rebuilt - scaled)) / this.#work(tiles[tile]);
    let left = playing ? BUSY_SHARE / smallTracks.frameRate : Infinity;
    for (const small of due.sort((a, b) => gainRate(b) - gainRate(a))) {
      const isGenerated = canImprove(small) && (left -= this.#work(small)) >= 0 && this.#generate(small, held.model);
      if (!isGenerated) this.enlarger.draw(small, null);
      this.renderer.note(small.tile, small.frame);
      this.drawn[small.tile] = isGenerated ? { source: "generated", level: small.rebuilt } : { source: "scaled", level: small.scaled };
    }
    return true;
  }

  /** Gives whether the model ran. */
  #generate(small, model) {
    const { enlarger } = this, isTimed = performance.now() - this.#timed > TIMED_EVERY_MS;
    if (isTimed) enlarger.wait();
    const began = performance.now();
    try {
      enlarger.draw(small, model.loaded);
    } catch {
      model.loaded = null;
      return false;
    }
    if (isTimed) {
      enlarger.wait();
      this.#timed = performance.now();
      const newest = (this.#timed - began) / 1000 / (small.area[2] * small.area[3]);
      this.secondsPerPixel += (Math.min(newest, MOST_SLOWDOWN * this.secondsPerPixel) - this.secondsPerPixel) * MEMORY;
    }
    return true;
  }

  close() { this.enlarger.close(); }
}

/** The tile at half size, or else its part of the tiny picture, with its levels. Null if there is neither. */
function smallTile({ tiles, smallTracks }, measures, frames, tile) {
  const { area } = tiles[tile], tiny = frames[tiles.length], half = frames[tiles.length + 1 + tile], place = { tile, area, width: smallTracks.width };
  if (half) {
    const [scaled, rebuilt] = [measures.halfScaled, measures.halfRebuilt].map((levels) => levels[tile][half.piece.quality]);
    return { ...place, frame: half.frame, scale: HALF_SCALE, origin: area.slice(0, 2), scaled, rebuilt };
  }
  return tiny && { ...place, frame: tiny.frame, scale: smallTracks.scale, origin: [0, 0], scaled: measures.scaled[tile], rebuilt: measures.rebuilt[tile] };
}
