// The moment that is due. The sound sets it while it plays, so the tiles stay locked to the sound.
// Whenever the sound cannot play, the clock goes on alone, and the sound joins it as soon as it can.

import { canPlay, firstSound, SoundBuffer } from "./sound-buffer.js";

const PATIENCE_MS = 600; // the picture waits this long for sound that has not come
const REJOIN_SECONDS = 0.5; // of sound must be there for it to join again
const IN_STEP_SECONDS = 0.05;
const LAST_SECONDS = 0.3; // the sound may run out this long before the picture

export class Clock {
  #time = 0; #since = null; #moved = 0;
  #sound; #muted = false; #soundIsLate = false; #soundLeads = false; #joinedAt = 0;
  /** Why the picture goes on without the sound that the viewer wants, until that is heard again. */
  soundFailure = null;

  constructor(video, network, live) {
    this.video = video;
    this.#sound = canPlay(firstSound(video)) ? new SoundBuffer(video, network, live) : null;
  }

  get audio() { return this.#sound?.audio ?? null; }
  get running() { return this.#since !== null; }

  /** By the viewer, or by a browser that lets a page make sound only after a click. */
  get muted() { return this.#muted; }
  set muted(wanted) {
    this.#muted = wanted;
    this.#steerSound();
  }

  get time() {
    if (!this.running) return this.#time;
    const now = performance.now(), free = this.#time + (now - this.#since) / 1000;
    const followsSound = this.#soundLeads && free < this.video.duration - LAST_SECONDS;
    const time = followsSound ? Math.max(this.#time, this.audio.currentTime) : free;
    if (time > this.#time) this.#moved = now;
    this.#time = time;
    this.#since = now;
    return this.#time;
  }

  run(wanted) {
    if (wanted === this.running) return;
    this.#time = this.time;
    this.#since = wanted ? performance.now() : null;
    this.#steerSound();
  }

  seek(time) {
    this.run(false);
    this.#time = time;
    this.#soundIsLate = false;
    if (this.audio) this.audio.currentTime = time;
  }

  /** At each frame, after `time` has been read. */
  watchSound() {
    if (!this.#sound) return;
    const { audio } = this, time = this.#time;
    if (this.#soundIsLate) this.#soundIsLate = !this.#sound.holds(time, time + REJOIN_SECONDS);
    else if (audio.error) this.#soundIsLate = true;
    else if (this.#soundLeads && audio.paused) this.#muted = true; // the browser has refused it, or a call has stopped it
    else if (this.#soundLeads) this.#soundIsLate = performance.now() - this.#moved > PATIENCE_MS && !this.#sound.holds(time, time + REJOIN_SECONDS);
    const isHeard = this.#soundLeads && audio.currentTime > this.#joinedAt + IN_STEP_SECONDS;
    if (this.#soundIsLate) this.soundFailure = this.#sound.failure ?? this.soundFailure;
    if (this.#muted || (isHeard && !this.#soundIsLate)) this.soundFailure = null;
    this.#steerSound();
    this.#sound.fill(time);
  }

  /** The one place that starts and stops the sound. */
  #steerSound() {
    const { audio } = this, leads = Boolean(audio) && this.running && !this.#muted && !this.#soundIsLate;
    if (leads && !this.#soundLeads) {
      if (Math.abs(audio.currentTime - this.#time) > IN_STEP_SECONDS) audio.currentTime = this.#time;
      this.#joinedAt = audio.currentTime;
      this.#moved = performance.now();
      audio.play().catch(() => {}); // a refusal leaves it paused
    }
    if (!leads && audio && !audio.paused) audio.pause();
    this.#soundLeads = leads;
  }

  close() {
    this.run(false);
    this.#sound?.close();
  }
}
