// A live stream: keeping its manifest current, and knowing which of its segments can be had.

import { clamp } from "./geometry.js";
import { readManifest } from "./manifest.js";
import { monotonic, OriginClock } from "./origin-clock.js";

const SHORTEST_UPDATE = 0.5, STARVED_UPDATE = 1, ENDED_UPDATE = 2; // seconds between requests for the manifest
const FETCH_SECONDS = 1; // allowed for the packager to write a segment and for the player to fetch it
const FIRST_LATENESS = 0.25, LATENESS_KEPT = 0.98;
const URGENT_SECONDS = 0.5;
const DRIFT_SECONDS = 2; // some packagers' start time wanders; a larger change is a new broadcast

export class Live {
  clock = new OriginClock();
  /** Seconds after its nominal time at which a segment appears, as measured. */
  lateness = FIRST_LATENESS;
  /** Why the last update failed, if it did. */
  failure = null;
  /** Given the new Video when the broadcast has started again. It gives what to call once that has replaced the old. */
  onrestart = async () => () => {};
  #timing; #asked = monotonic(); #busy = false; #address; #lastStart = 0;

  /** `url` is the address that the viewer gave, and `manifest` the reply to it. */
  static async open(video, network, url, manifest, options) {
    const live = new Live(video, network, url, options);
    await live.clock.sync(video.dynamic.utcTimings, manifest);
    return live;
  }

  constructor(video, network, url, options) {
    Object.assign(this, { video, network, url, options });
    this.#follow(video);
  }

  #follow({ dynamic, url }) {
    this.#timing = dynamic ?? this.#timing;
    this.#address = dynamic?.location ?? url;
  }

  get over() { return !this.video.dynamic; }
  /** The present, in the video's time. */
  get now() { return this.clock.now - this.#timing.availabilityStart; }
  get #segmentSeconds() {
    const segment = this.video.segmentAt(Math.min(this.now, this.video.end) - 1e-3);
    if (!segment) return 1;
    // A Period's last segment may be a short one.
    const before = this.video.segmentAt(segment.start - 1e-3);
    return Math.max(segment.end - segment.start, before.end - before.start);
  }

  /** A timeline that has fallen behind the clock holds the edge back. */
  get #edge() { return Math.min(this.now, this.video.end + this.#segmentSeconds); }

  /** Only whole segments are fetched, so a suggestion of one segment, as FFmpeg makes, cannot be kept. */
  get delay() {
    const segment = this.#segmentSeconds, { suggestedDelay, depth } = this.#timing;
    const wanted = this.options.delay ?? Math.max(suggestedDelay, 2 * segment + FETCH_SECONDS);
    return clamp(wanted, segment, Math.max(depth, segment) + segment / 2);
  }

  /** The moment that is `delay` behind the edge. Early in a broadcast it is before the first segment. */
  get position() { return this.#edge - this.delay; }

  /** What can be sought. */
  get window() {
    const { video } = this;
    if (this.over) return { start: video.start, end: video.duration };
    const end = Math.max(video.start, this.position), oldest = Math.min(this.now - this.lateness, video.end) - this.#timing.depth;
    return { start: clamp(oldest, video.start, end), end };
  }

  /** Where to go on from when `time` has left the window, or else null. */
  rejoin(time, isHeld) {
    if (this.over) return null;
    const { start, end } = this.window, segment = this.#segmentSeconds;
    return time < start - (isHeld ? 2 : 1) * segment ? Math.min(end, start + segment) : null;
  }

  /** Where to look for segments when those at the playhead are missing. */
  get fallback() { return this.over ? this.#lastStart : this.position; }

  /** Whether it is time to ask for a segment, with the playhead at `time`. */
  published({ start, end }, time) {
    if (this.over) return true;
    const listed = this.video.end < Infinity, urgent = start - time < URGENT_SECONDS;
    return this.now >= end + (listed || urgent ? 0 : this.lateness);
  }

  /** Lateness decays, so that the player finds out when the origin is on time again. */
  noteArrival({ end }, wasMissing) {
    this.lateness = Math.max(0, wasMissing ? this.now - end : Math.min(this.lateness * LATENESS_KEPT, this.now - end));
  }

  /** At each frame. A missing segment may mean an end or a restart, which FFmpeg would not have us see for 500 s. */
  refresh(starved, ended) {
    let period = Math.max(SHORTEST_UPDATE, this.#timing.updatePeriod);
    if (starved || this.failure) period = Math.min(period, STARVED_UPDATE);
    if (this.over) period = ended || starved ? ENDED_UPDATE : Infinity;
    if (this.#busy || monotonic() - this.#asked < period) return;
    this.#asked = monotonic();
    this.#busy = true;
    this.#update().then(() => { this.failure = null; }, (error) => {
      this.failure = error;
      // A Location or a redirect may have expired.
      this.#address = this.url;
    }).finally(() => { this.#busy = false; });
  }

  async #update() {
    const manifest = await this.network.document(this.#address);
    const fresh = readManifest(manifest.text, manifest.url, this.video.periods), { dynamic } = fresh;
    if (dynamic) await this.clock.sync(dynamic.utcTimings, manifest);
    const restart = dynamic && this.#isNewBroadcast(fresh) ? await this.onrestart(fresh) : null;
    const outdated = dynamic && (this.over || dynamic.publishTime < this.#timing.publishTime); // as from some cache
    if (outdated && !restart) return;
    if (!this.over) this.#lastStart = this.window.start;
    this.video.update(fresh);
    this.#follow(fresh);
    if (!restart) return;
    this.lateness = FIRST_LATENESS;
    restart();
  }

  #isNewBroadcast({ dynamic, end }) {
    const moved = Math.abs(dynamic.availabilityStart - this.#timing.availabilityStart) > DRIFT_SECONDS;
    const newer = dynamic.publishTime > this.#timing.publishTime, wentBack = end < this.video.end - DRIFT_SECONDS && this.video.end < Infinity;
    if (moved) return !(dynamic.publishTime < this.#timing.publishTime);
    return newer && (wentBack || (this.over && dynamic.publishTime > this.#timing.availabilityStart + this.video.end + DRIFT_SECONDS));
  }
}
