// Choosing each tile's quality for a segment.

import { clamp, distance, touching, wrapYaw } from "./geometry.js";

export const SAFETY = 0.85; // of the estimated bandwidth is planned with
const FIRST_GUESS = 10e6;
const VIEWPORT_RADIUS = 60, SPEED_SECONDS = 0.1; // Petrangeli et al., ACM MM 2017

/** The harmonic mean of the last segments' throughput, which one fast segment cannot inflate. */
export class Bandwidth {
  #samples = [];
  note(bytes, seconds) { if (bytes) this.#samples = [...this.#samples.slice(-4), (8 * bytes) / Math.max(seconds, 1e-3)]; }
  /** Of the same segments. Before the first, no rate can be ruled out. */
  get peak() { return this.#samples.length ? Math.max(...this.#samples) : Infinity; }
  get estimate() {
    return this.#samples.length ? this.#samples.length / this.#samples.reduce((sum, each) => sum + 1 / each, 0) : FIRST_GUESS;
  }
}

/** Where the head will point if it keeps the speed of its last 100 ms. */
export class Speed {
  #poses = [];
  note(time, { yaw, pitch }) {
    this.#poses.push({ time, yaw, pitch });
    while (this.#poses[1]?.time <= time - SPEED_SECONDS) this.#poses.shift();
  }
  /** The newest pose, and its change in degrees a second. */
  get motion() {
    const [then, now] = [this.#poses[0], this.#poses.at(-1)], seconds = Math.max(SPEED_SECONDS, now.time - then.time);
    return { ...now, turning: wrapYaw(now.yaw - then.yaw) / seconds, nodding: (now.pitch - then.pitch) / seconds };
  }
  path(seconds) {
    const now = this.motion, [turn, nod] = [clamp(now.turning * seconds, -360, 360), now.nodding * seconds];
    return [0, 1, 2, 3, 4, 5, 6].map((part) => ({ yaw: now.yaw + (turn * part) / 6, pitch: clamp(now.pitch + (nod * part) / 6, -90, 90) }));
  }
}

const rate = (tiles, quality) => tiles.reduce((sum, { tracks }) => sum + tracks[Math.min(quality, tracks.length - 1)].bandwidth, 0);

/** Each group in turn gets the best quality that is left to afford. Tiles in no group stay at the lowest. */
function allot({ tiles, qualities }, groups, bandwidth) {
  const chosen = tiles.map(() => 0), levels = [];
  let left = SAFETY * bandwidth - rate(tiles, 0), level = qualities - 1;
  for (const group of groups) {
    const members = tiles.filter((_, at) => group[at]), extra = () => rate(members, level) - rate(members, 0);
    while (level > 0 && extra() > left) level--;
    left -= extra();
    levels.push(level);
    group.forEach((member, at) => { if (member) chosen[at] = Math.min(level, tiles[at].tracks.length - 1); });
  }
  return { chosen, level: levels[0] };
}

export const byView = (period, inView, bandwidth) => allot(period, [inView], bandwidth);

/** The viewport along `path`, then the tiles beside it, then the rest. A polar tile never counts as beside. */
export function byZones(period, path, bandwidth) {
  const { tiles } = period, viewport = tiles.map((tile) => path.some((pose) => distance(tile, pose) < VIEWPORT_RADIUS - 1e-6));
  const adjacent = tiles.map((tile, at) => !viewport[at] && tile.width < 1 && tiles.some((other, own) => viewport[own] && other.width < 1 && touching(tile, other)));
  return allot(period, [viewport, adjacent, tiles.map((_, at) => !viewport[at] && !adjacent[at])], bandwidth);
}
