// When to ask again, for picture and sound alike: soon at first, then ever more seldom, so that waiting viewers do not flood the origin.

export const SHORTEST_PAUSE_MS = 150;
const LONGEST_PAUSE_MS = 1000;
const FORGOTTEN_MS = 5000; // a failure this long after the last begins new trouble
const PAUSE_SHARE = 0.1; // of the time that the trouble has lasted

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export class Retry {
  #since = 0; #last = -Infinity;

  /** After a failure: waits until the next try is due. */
  pause() {
    const now = performance.now();
    if (now - this.#last > FORGOTTEN_MS) this.#since = now;
    this.#last = now;
    return sleep(Math.min(LONGEST_PAUSE_MS, SHORTEST_PAUSE_MS + PAUSE_SHARE * (now - this.#since)));
  }
}
