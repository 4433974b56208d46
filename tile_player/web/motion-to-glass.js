// A turn is a tile that is not sharp coming into view. It ends with the first frame drawn whose visible tiles are all
// sharp, and is a success if no other turn began before that.

const MOST_REPORTED = 50, MOST_KEPT = 10000;
const ONE_TURN_MS = 100; // head traces have a sample this often, and one sample is one change of view

export class MotionToGlass {
  turns = [];
  #open = []; #before = null; #reported = 0;

  /** After each drawing. `moved` is when the head was last read, and `drawn` is now; both in milliseconds. */
  note(period, inView, sharp, moved, drawn) {
    const before = this.#before?.period.start === period.start ? this.#before.inView : inView;
    const needy = inView.some((seen, tile) => seen && !before[tile] && !sharp[tile]);
    if (needy && !(moved - this.#open.at(-1) < ONE_TURN_MS)) this.#open.push(moved);
    this.#before = { period, inView };
    if (inView.every((seen, tile) => !seen || sharp[tile])) {
      this.#open.splice(0).forEach((began, at, all) => this.turns.push({ milliseconds: drawn - began, success: at === all.length - 1 }));
      const forgotten = this.turns.splice(0, this.turns.length - MOST_KEPT);
      this.#reported = Math.max(0, this.#reported - forgotten.length);
    }
  }

  /** A seek or a pause is no part of a turn. */
  interrupt() {
    this.#open = [];
    this.#before = null;
  }

  get summary() {
    const count = this.turns.length, mean = (value) => (count ? this.turns.reduce((sum, turn) => sum + value(turn), 0) / count : null);
    return { turns: count, meanMilliseconds: mean((turn) => turn.milliseconds), success: mean((turn) => turn.success) };
  }

  /** To the edge that serves the video. Any other server just refuses it. */
  report(manifestUrl) {
    const fresh = this.turns.slice(this.#reported, this.#reported + MOST_REPORTED), met = fresh.filter((turn) => turn.success);
    if (!fresh.length) return;
    this.#reported += fresh.length;
    const query = `ms=${met.map((turn) => Math.round(turn.milliseconds))}&failed=${fresh.length - met.length}`;
    fetch(new URL(`/_viewahead/report${new URL(manifestUrl).pathname}?${query}`, manifestUrl), { mode: "no-cors", cache: "no-store", keepalive: true }).catch(() => {});
  }
}
