// A track's segments in one Period. They are kept as runs of equal length, since a live stream may have no end of them.

const ROUNDING = 1e-4; // seconds

/** Ticks are BigInts: at 10 MHz since 1970 they are too large for a Number. */
export const ticksOf = (text) => (/^\s*\d+\s*$/.test(text) ? BigInt(text) : BigInt(Math.round(Number(text)) || 0));

export const middleOf = ({ start, end }) => (start + end) / 2;

export class Timeline {
  /** The number of segments, which may be Infinity. */
  length = 0;
  #runs = []; #period; #timescale;

  /** `entries` are the {t, d, r, n} of a SegmentTimeline's S elements. */
  constructor(entries, timescale, offset, { start, end }, most) {
    this.#period = { start, end };
    this.#timescale = timescale;
    let ticks = 0n, number = null;
    for (const [at, entry] of entries.entries()) {
      const duration = Number(entry.d), following = entries[at + 1]?.t;
      if (!(duration > 0 && duration < Infinity)) continue;
      ticks = ticksOf(entry.t ?? ticks);
      number = entry.n ? Number(entry.n) : number;
      const begins = start + Number(ticks - offset) / timescale;
      let count = Number(entry.r ?? 0) + 1;
      if (count <= 0) count = following ? Math.ceil(Number(ticksOf(following) - ticks) / duration) : Infinity;
      count = Math.min(count, most - this.length, Math.ceil(((end - ROUNDING - begins) * timescale) / duration));
      if (!(count > 0)) continue;
      this.#runs.push({ index: this.length, ticks, number, duration, count, start: begins });
      this.length += count;
      if (count === Infinity) break;
      ticks += ticksOf(count * duration);
      if (number !== null) number += count;
    }
  }

  get end() { return this.length === Infinity ? Infinity : this.at(this.length - 1)?.end; }

  /** {index, ticks, number, start, end}, or undefined where there is no such segment. */
  at(index) {
    if (index < 0 || index >= this.length) return undefined;
    const run = this.#runs.findLast((each) => each.index <= index), passed = index - run.index, seconds = run.duration / this.#timescale;
    return {
      index, ticks: run.ticks + BigInt(passed) * ticksOf(run.duration), number: run.number === null ? null : run.number + passed,
      start: run.start + passed * seconds, end: Math.min(this.#period.end, run.start + (passed + 1) * seconds),
    };
  }

  /** Of the last segment that has begun by this time, or -1. */
  indexAt(time) {
    const run = this.#runs.findLast((each) => each.start <= time + 1e-6);
    if (!run) return -1;
    return run.index + Math.min(run.count - 1, Math.floor(((time + 1e-6 - run.start) * this.#timescale) / run.duration));
  }

  *between(from, to) {
    for (let index = Math.max(0, this.indexAt(from)), each; (each = this.at(index))?.start < to; index++) if (each.end > from) yield each;
  }
}
