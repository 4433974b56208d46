// Keeping an audio element supplied with the sound around the playhead.

import { isWhole } from "./mp4.js";
import { Retry } from "./retry.js";
import { UserError } from "./user-error.js";

const AHEAD_SECONDS = 2.5, KEPT_SECONDS = 20;
const LIVE_DURATION = 2 ** 32; // with Infinity, only what is buffered could be sought
const DAMAGED = "It is damaged, or this device cannot play it.";

const Source = self.MediaSource ?? self.ManagedMediaSource;
const typeOf = (codecs) => `audio/mp4; codecs="${codecs}"`;

export const firstSound = (video) => video.periods.find((period) => period.audio)?.audio;
export const canPlay = (track) => Boolean(track && Source?.isTypeSupported(typeOf(track.codecs)));

export class SoundBuffer {
  audio = Object.assign(new Audio(), { disableRemotePlayback: true });
  /** Why a segment last failed, until the sound at the playhead is whole again. */
  failure = null;
  #buffer = null; #appended; #initialized; #codecs;
  #busy = false; #retry = new Retry();

  constructor(video, network, live) {
    Object.assign(this, { video, network, live });
    this.#open(firstSound(video).codecs);
  }

  /** Starts empty. An element that has met a damaged file plays nothing more until then. */
  #open(codecs) {
    const source = new Source(), address = URL.createObjectURL(source);
    [this.#buffer, this.#appended, this.#initialized, this.#codecs] = [null, new Map(), null, codecs];
    source.addEventListener("sourceopen", () => {
      source.duration = this.live ? LIVE_DURATION : this.video.duration + 1;
      URL.revokeObjectURL(address);
      this.#buffer = source.addSourceBuffer(typeOf(codecs));
    }, { once: true });
    this.audio.src = address;
  }

  close() {
    this.#buffer = null;
    this.audio.removeAttribute("src");
    this.audio.load(); // which frees what it has buffered
  }

  holds(from, to) {
    const { buffered, error } = this.audio;
    return !error && Array.from(buffered, (_, at) => buffered.start(at) <= from && to <= buffered.end(at)).includes(true);
  }

  /** At each frame. */
  async fill(time) {
    if (this.#busy || !this.#buffer) return;
    this.#busy = true;
    try {
      if (this.audio.error) {
        this.#open(this.#codecs);
        throw new UserError(DAMAGED);
      }
      const due = this.#nextSegment(time);
      if (due) await this.#load(due, time);
      else if (this.holds(time, time)) this.failure = null;
    } catch (error) {
      this.failure = error instanceof UserError ? error : new UserError(DAMAGED);
      await this.#retry.pause();
    }
    this.#busy = false;
  }

  #nextSegment(playhead) {
    const [from, to] = [playhead - 0.1, playhead + AHEAD_SECONDS];
    for (const { start, end, audio: track } of this.video.periods) {
      if (!track || start >= to || end <= playhead) continue;
      for (const time of track.times.between(from, to)) {
        const key = `${start} ${time.ticks}`;
        if (!this.#appended.has(key)) return !this.live || this.live.published(time, playhead) ? { track, time, key } : null;
      }
    }
    return null;
  }

  async #load({ track, time, key }, playhead) {
    const initialization = `${track.initialization.url} ${track.initialization.range} ${track.shift}`;
    const addresses = [...(initialization === this.#initialized ? [] : [track.initialization]), track.address(time.index)];
    const files = await Promise.all(addresses.map((address) => this.network.get(address)));
    // The element would take the next file for the rest of an unfinished one.
    if (!files.every(({ bytes }) => isWhole(bytes))) throw new UserError(DAMAGED);
    if (this.#appended.size > 4 * KEPT_SECONDS) await this.#forgetFarFrom(playhead);
    if (track.codecs !== this.#codecs) this.#buffer.changeType(typeOf(track.codecs));
    this.#codecs = track.codecs;
    this.#buffer.timestampOffset = track.shift;
    // Two Periods may share a segment, and a window would cut the frame that straddles their border.
    for (const { bytes } of files) await this.#update(() => this.#buffer.appendBuffer(bytes));
    this.#initialized = initialization;
    this.#appended.set(key, time);
  }

  async #forgetFarFrom(playhead) {
    const [from, to] = [playhead - 5, playhead + KEPT_SECONDS];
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
