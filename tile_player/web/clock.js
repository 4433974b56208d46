// The moment that is due. The sound sets it where there is any, so the tiles stay locked to the sound.

import { isWhole } from "./mp4.js";

const AHEAD_SECONDS = 2.5, KEPT_SECONDS = 20;
const LIVE_DURATION = 2 ** 32; // with Infinity, only what is buffered could be sought
const LIVE_RETRY_MS = 250;
const PATIENCE_MS = 600; // a live picture waits this long for its sound, then goes on until the sound can join it

export class Clock {
  #time = 0; #since = null;
  #buffer = null; #busy = false; #appended = new Map(); #initialized = null; #codecs;
  #moved = 0; #soundMissing = false; #retryAt = 0;
  audio = null;

  constructor(video, network, live) {
    Object.assign(this, { video, network, live });
    const tracks = video.periods.map((period) => period.audio), Source = self.MediaSource ?? self.ManagedMediaSource;
    const type = `audio/mp4; codecs="${(this.#codecs = tracks.find(Boolean)?.codecs)}"`;
    if (!(live || tracks.every(Boolean)) || !Source?.isTypeSupported(type)) return;
    const source = new Source(), address = URL.createObjectURL(source);
    source.addEventListener("sourceopen", () => {
      source.duration = live ? LIVE_DURATION : video.duration + 1;
      URL.revokeObjectURL(address);
      this.#buffer = source.addSourceBuffer(type);
    }, { once: true });
    this.audio = Object.assign(new Audio(), { disableRemotePlayback: true, src: address, onerror: () => this.silence() });
  }

  get running() { return this.#since !== null; }

  get time() {
    if (!this.running) return this.#time;
    const now = performance.now(), free = this.#time + (now - this.#since) / 1000;
    // The sound runs out a moment before the picture, and the clock then goes on alone.
    const followsSound = this.audio && !this.#soundMissing && free < this.video.duration - 0.3;
    const time = followsSound ? Math.max(this.#time, this.audio.currentTime) : free;
    if (time > this.#time) this.#moved = now;
    this.#time = time;
    this.#since = now;
    return this.#time;
  }

  run(wanted) {
    if (wanted === this.running) return;
    this.#time = this.time;
    this.#moved = performance.now();
    this.#since = wanted ? this.#moved : null;
    if (!wanted) this.audio?.pause();
    else this.audio?.play().catch((error) => error.name === "NotAllowedError" && this.#playMuted());
  }

  // Browsers let a page make sound only after a click.
  #playMuted() {
    if (!this.audio) return;
    this.audio.muted = true;
    if (this.running) this.audio.play().catch((error) => error.name === "NotAllowedError" && this.silence());
  }

  seek(time) {
    this.run(false);
    this.#time = time;
    this.#soundMissing = false;
    if (this.audio) this.audio.currentTime = time;
  }

  /** The picture goes on without sound. */
  silence() {
    this.audio?.removeAttribute("src");
    this.audio?.load(); // which frees what it has buffered
    this.audio = null;
  }

  /** A live stream's sound may be late or have holes. */
  #watchSound() {
    const { buffered, readyState } = this.audio, time = this.#time;
    if (!this.#soundMissing) {
      this.#soundMissing = this.running && readyState < HTMLMediaElement.HAVE_FUTURE_DATA && performance.now() - this.#moved > PATIENCE_MS;
      return;
    }
    for (let at = 0; at < buffered.length; at++) {
      if (buffered.start(at) > time || buffered.end(at) < time + 0.5) continue;
      this.audio.currentTime = time;
      this.#soundMissing = false;
    }
  }

  #nextSegment() {
    const [from, to] = [this.#time - 0.1, this.#time + AHEAD_SECONDS];
    for (const { start, end, audio: track } of this.video.periods) {
      if (!track || start >= to || end <= this.#time) continue;
      for (const time of track.times.between(from, to)) {
        const key = `${start} ${time.ticks}`;
        if (!this.#appended.has(key)) return !this.live || this.live.published(time, this.#time) ? { track, time, key } : null;
      }
    }
    return null;
  }

  async fill() {
    if (!this.audio || !this.#buffer) return;
    if (this.live) this.#watchSound();
    const due = this.#busy || performance.now() < this.#retryAt ? null : this.#nextSegment();
    if (!due) return;
    const { track, time, key } = due, initialization = `${track.initialization.url} ${track.initialization.range} ${track.shift}`;
    const addresses = [...(initialization === this.#initialized ? [] : [track.initialization]), track.address(time.index)];
    this.#busy = true;
    const fetched = await Promise.all(addresses.map((address) => this.#fetch(address))).catch(() => null);
    if (fetched) {
      await this.#append(track, fetched).catch(() => this.silence());
      this.#initialized = initialization;
      this.#appended.set(key, time);
    } else if (this.live) {
      this.#retryAt = performance.now() + LIVE_RETRY_MS;
    } else {
      this.silence();
    }
    this.#busy = false;
  }

  async #fetch(address) {
    const { bytes } = await this.network.get(address).catch((error) => (this.live ? Promise.reject(error) : this.network.get(address)));
    // An unfinished file would end the sound for good.
    if (this.live && !isWhole(bytes)) throw new Error(`${address.url} is unfinished`);
    return bytes;
  }

  async #append(track, files) {
    if (this.#appended.size > 4 * KEPT_SECONDS) await this.#forgetFarAway();
    if (track.codecs !== this.#codecs) this.#buffer.changeType(`audio/mp4; codecs="${(this.#codecs = track.codecs)}"`);
    this.#buffer.timestampOffset = track.shift;
    // Two Periods may share a segment, and a window would cut the frame that straddles their border.
    for (const bytes of files) await this.#update(() => this.#buffer.appendBuffer(bytes));
  }

  async #forgetFarAway() {
    const [from, to] = [this.#time - 5, this.#time + KEPT_SECONDS];
    if (from > 0) await this.#update(() => this.#buffer.remove(0, from));
    await this.#update(() => this.#buffer.remove(to, Infinity));
    this.#appended = new Map([...this.#appended].filter(([, { start, end }]) => start > from && end < to));
  }

  #update(start) {
    return new Promise((resolve, reject) => {
      Object.assign(this.#buffer, { onupdateend: resolve, onerror: reject });
      start();
    });
  }
}
