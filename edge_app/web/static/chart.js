import { html, legend, refresh, svg } from "./dom.js";
import { clock, number } from "./format.js";

const HEIGHT = 140, LEFT = 44, RIGHT = 10, TOP = 22, BOTTOM = 20;
const GREY = 5;
const TICK_SECONDS = { 300: 60, 3600: 900, 21600: 3600, 86400: 14400 };
const LEAST_GAP_SECONDS = 3; // a step may seem short by less, since the observer books once a second

/** The value of a point, for a series. */
export const hundredths = (read) => (point) => (read(point) === null ? null : 100 * read(point));
export const rate = (read, scale = 1) => (point) => (read(point) * scale) / point.seconds;

// A red line along the axis would look like trouble.
const withoutIdleStretches = (values) => values.map((value, at) => (value || values[at - 1] || values[at + 1] ? value : null));

const axisNumber = (value) => (value >= 10_000 ? `${number(value / 1000)}k` : number(value));

/** Whether no observer ran for part of the time from each point to the next. The first may just have begun late. */
function gapsAfter(points, { now, step }) {
  return points.map((point, at) => (points[at + 1]?.time ?? now) - point.time - (at ? point.seconds : step) > LEAST_GAP_SECONDS);
}

function roundStep(highest) {
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  return [1, 2, 2.5, 5, 10].map((factor) => factor * power).find((step) => step * 4 >= highest);
}

/** Lines over time. The pointer, or the arrow keys, read off a moment. */
export class Chart {
  #history; #chosen = null;

  /** `series` holds [name, colour, the value of a point, whether to draw it only where it is above 0]. */
  constructor(title, unit, series, least = 1) {
    Object.assign(this, { caption: `${title}, ${unit}`, series, least });
    this.plot = svg("svg", {
      height: HEIGHT, tabindex: 0, role: "img", "aria-label": `${this.caption}. The arrow keys step through time.`,
      onpointermove: (event) => this.#choose(this.#timeAt(event.offsetX)),
      onpointerleave: () => this.#choose(null),
      onblur: () => this.#choose(null),
      onkeydown: (event) => {
        const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
        if (way && this.#history) this.#step(way);
      },
    });
    this.legend = html("div", { class: "legend" });
    this.node = html("div", { class: "chart" }, this.plot, this.legend);
  }

  // A step that has only just begun, or that the range cuts, would make every rate jump.
  get #points() {
    const { points, now, range } = this.#history;
    return points.filter((point) => point.seconds >= 1 && point.time >= now - range);
  }

  get #width() { return this.plot.clientWidth - LEFT - RIGHT; }
  #timeAt(x) { return this.#history && this.#history.now - (1 - (x - LEFT) / this.#width) * this.#history.range; }

  #step(way) {
    const points = this.#points, at = points.findIndex((point) => point.time === this.#chosen);
    const point = at < 0 ? points.at(-1) : points[at + way];
    if (point) this.#choose(point.time);
  }

  #choose(time) {
    if (!this.#history) return;
    const nearest = (best, point) => (best === null || Math.abs(point.time - time) < Math.abs(best - time) ? point.time : best);
    this.#chosen = time === null ? null : this.#points.reduce(nearest, null);
    this.draw(this.#history);
  }

  /** Without a history, nothing is known. */
  draw(history) {
    this.#history = history;
    if (!history) {
      refresh(this.legend);
      return this.plot.replaceChildren(svg("text", { x: 0, y: 10 }, `${this.caption}: unknown`));
    }
    const points = this.#points, values = this.series.map(([, , value]) => points.map(value));
    const step = roundStep(Math.max(this.least, ...values.flat())), start = history.now - history.range;
    const x = (time) => LEFT + (Math.max(0, time - start) / history.range) * this.#width;
    const y = (value) => TOP + ((4 - value / step) / 4) * (HEIGHT - TOP - BOTTOM);
    const parts = [svg("text", { x: 0, y: 10 }, this.caption)];
    for (let line = 4; line >= 0; line--) {
      parts.push(svg("path", { class: "rule", d: `M${LEFT} ${y(line * step)}h${this.#width}` }),
        svg("text", { x: LEFT - 6, y: y(line * step) + 4, "text-anchor": "end" }, axisNumber(line * step)));
    }
    const every = TICK_SECONDS[history.range];
    for (let time = Math.ceil(start / every) * every; x(time) < LEFT + this.#width - 8 && time < history.now; time += every) {
      parts.push(svg("text", { x: x(time), y: HEIGHT - 3, "text-anchor": "middle" }, clock(time)));
    }
    const gaps = gapsAfter(points, history), lines = [];
    points.forEach((point, at) => {
      if (!gaps[at]) return;
      const width = Math.max(2, x(points[at + 1]?.time ?? history.now) - x(point.time));
      parts.push(svg("rect", { class: "gap", x: x(point.time), y: TOP, width, height: HEIGHT - TOP - BOTTOM }));
    });
    values.forEach((all, number) => {
      const own = this.series[number][3] ? withoutIdleStretches(all) : all;
      const joined = (at) => at > 0 && own[at - 1] !== null && !gaps[at - 1];
      const path = own.map((value, at) => (value === null ? "" : `${joined(at) ? "L" : "M"}${x(points[at].time)} ${y(value)}h0`));
      const colour = this.series[number][1], line = svg("path", { class: `series c${colour}`, d: path.join("") });
      if (colour === GREY) lines.unshift(line); // what is there for comparison lies beneath
      else lines.push(line);
    });
    parts.push(...lines);
    const chosen = points.findIndex((point) => point.time === this.#chosen);
    if (chosen >= 0) parts.push(svg("path", { class: "c5", stroke: "currentColor", d: `M${x(this.#chosen)} ${TOP}V${HEIGHT - BOTTOM}` }));
    this.plot.replaceChildren(...parts);
    refresh(this.legend,
      legend(this.series.map(([name, colour], at) => [colour, chosen < 0 ? name : `${name} ${number(values[at][chosen])}`])),
      gaps.includes(true) && html("span", {}, html("i", { class: "gap" }), "Not all counted"),
      chosen >= 0 && `at ${clock(this.#chosen, true)}`);
  }
}
