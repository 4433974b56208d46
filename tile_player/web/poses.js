// Reporting the head's pose to an edge that says it listens. The rules are those of prediction/players/pose_reporting.py.

import { wrapYaw } from "./geometry.js";

const REPORT_MS = 100, HEARTBEAT_MS = 500, STILL_DEGREES = 1;
const MOST_UNANSWERED = 3; // on a stalled link, more would only queue before the tiles

export class PoseReporter {
  #url; #session; #due = 0; #last = null; #wasMoving = true; #unanswered = 0;

  constructor(manifestUrl, session) {
    this.#url = new URL(`/_viewahead/report${new URL(manifestUrl).pathname}`, manifestUrl);
    this.#session = session;
  }

  /** At each frame, with its time in milliseconds. */
  look({ yaw, pitch }, now) {
    if (now < this.#due || this.#unanswered >= MOST_UNANSWERED) return;
    this.#due = Math.max(this.#due + REPORT_MS, now + REPORT_MS / 2);
    const last = this.#last, moving = !last || Math.hypot(wrapYaw(yaw - last.yaw), pitch - last.pitch) >= STILL_DEGREES;
    if (!moving && !this.#wasMoving && now - last.now < HEARTBEAT_MS - REPORT_MS / 2) return;
    [this.#last, this.#wasMoving] = [{ yaw, pitch, now }, moving];
    const keys = `sid="${this.#session}",ts=${Math.round(performance.timeOrigin + now)},viewahead-pose="${yaw.toFixed(1)},${pitch.toFixed(1)}"`;
    this.#unanswered++;
    fetch(`${this.#url}?CMCD=${encodeURIComponent(keys)}`, { cache: "no-store", priority: "high", signal: AbortSignal.timeout(2000) })
      .catch(() => {}).finally(() => this.#unanswered--);
  }
}
