// The moment that is due. The sound sets it where there is any, so the tiles stay locked to the sound.

const AHEAD_SECONDS = 2.5, KEPT_SECONDS = 20;

export class Clock {
  #time = 0; #since = null;
  #buffer = null; #busy = false; #appended = new Set(); #track = null;
  audio = null;

  constructor(video, network) {
    Object.assign(this, { video, network });
    const Source = self.MediaSource ?? self.ManagedMediaSource, type = `audio/mp4; codecs="${video.periods[0].audio?.codecs}"`;
    if (!video.periods.every((period) => period.audio) || !Source?.isTypeSupported(type)) return;
    const source = new Source();
    source.addEventListener("sourceopen", () => {
      source.duration = video.duration + 1;
      this.#buffer = source.addSourceBuffer(type);
    }, { once: true });
    this.audio = Object.assign(new Audio(), { disableRemotePlayback: true, src: URL.createObjectURL(source), onerror: () => this.silence() });
  }

  get running() { return this.#since !== null; }

  get time() {
    if (!this.running) return this.#time;
    const now = performance.now(), free = this.#time + (now - this.#since) / 1000;
    // The sound runs out a moment before the picture, and the clock then goes on alone.
    this.#time = this.audio && free < this.video.duration - 0.3 ? Math.max(this.#time, this.audio.currentTime) : free;
    this.#since = now;
    return this.#time;
  }

  run(wanted) {
    if (wanted === this.running) return;
    this.#time = this.time;
    this.#since = wanted ? performance.now() : null;
    if (!wanted) this.audio?.pause();
    else this.audio?.play().catch((error) => error.name === "NotAllowedError" && this.#playMuted());
  }

  // Browsers let a page make sound only after a click.
  #playMuted() {
    this.audio.muted = true;
    if (this.running) this.audio.play().catch((error) => error.name === "NotAllowedError" && this.silence());
  }

  seek(time) {
    this.run(false);
    this.#time = time;
    if (this.audio) this.audio.currentTime = time;
  }

  /** The picture goes on without sound. */
  silence() {
    this.audio?.pause();
    this.audio = null;
  }

  async fill() {
    if (!this.audio || !this.#buffer || this.#busy) return;
    const due = this.video.periods.filter(({ start, end }) => start < this.#time + AHEAD_SECONDS && end > this.#time)
      .flatMap(({ audio }) => audio.times.flatMap((time, index) =>
        (time.end > this.#time - 0.1 && time.start < this.#time + AHEAD_SECONDS && !this.#appended.has(time) ? [[audio, index]] : [])));
    if (!due.length) return;
    const [[track, index]] = due, twice = (address) => this.network.get(address).catch(() => this.network.get(address));
    this.#busy = true;
    try {
      const fetched = await Promise.all([...(track === this.#track ? [] : [track.initialization]), track.address(index)].map(twice));
      if (this.#appended.size > 4 * KEPT_SECONDS) await this.#forgetFarAway();
      this.#buffer.timestampOffset = (this.#track = track).shift;
      // Two Periods may share a segment, and a window would cut the frame that straddles their border.
      for (const { bytes } of fetched) await this.#update(() => this.#buffer.appendBuffer(bytes));
      this.#appended.add(track.times[index]);
    } catch {
      this.silence();
    }
    this.#busy = false;
  }

  async #forgetFarAway() {
    const [from, to] = [this.#time - 5, this.#time + KEPT_SECONDS];
    if (from > 0) await this.#update(() => this.#buffer.remove(0, from));
    await this.#update(() => this.#buffer.remove(to, Infinity));
    this.#appended = new Set([...this.#appended].filter(({ start, end }) => start > from && end < to));
  }

  #update(start) {
    return new Promise((resolve, reject) => {
      Object.assign(this.#buffer, { onupdateend: resolve, onerror: reject });
      start();
    });
  }
}
