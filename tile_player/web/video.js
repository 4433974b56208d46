// A video's segments across its Periods, found by time.

/**
 * Its `key` stays the same from one version of a live manifest to the next, which its `index` does not.
 * It is shown `from` its start, or from its Period's if that is later.
 */
function segmentOf(period, index) {
  const time = period && period.times.at(index);
  if (!time) return undefined;
  const from = Math.max(time.start, period.start);
  return { period, index, start: time.start, end: time.end, from, key: Math.round(from * 1000) };
}

const firstOf = (period) => segmentOf(period, period?.firstIndex);

export class Video {
  #filled;

  /**
   * `dynamic` has the timing of a live manifest, and is null for a static one.
   * `offset` has been added to the times that the manifest states.
   */
  constructor(version) { this.update(version); }

  update({ url, periods, dynamic, offset }) {
    Object.assign(this, { url, periods, dynamic, offset });
    this.#filled = periods.filter((period) => period.times.length > period.firstIndex);
    this.start = firstOf(this.#filled[0])?.from ?? periods[0].start;
    /** Where the last listed segment ends: Infinity for a live template with a duration. */
    this.end = this.#filled.length ? this.#filled.at(-1).times.end : this.start;
    this.duration = dynamic ? dynamic.duration : this.end;
  }

  /** The last segment that has begun by this time, or else the first. */
  segmentAt(time) {
    const period = this.#filled.findLast((each) => each.start <= time + 1e-6 && each.times.indexAt(time) >= each.firstIndex);
    return period ? segmentOf(period, period.times.indexAt(time)) : firstOf(this.#filled[0]);
  }

  /** The segment may be from an earlier version of the manifest. */
  after({ from, end }) {
    const same = this.segmentAt((from + end) / 2);
    if (!same || same.from > (from + end) / 2) return same;
    const { period, index } = same, following = this.#filled[this.#filled.indexOf(period) + 1];
    return segmentOf(period, index + 1) ?? (following && segmentOf(following, Math.max(following.firstIndex, following.times.indexAt(following.start))));
  }
}
