import { Chart, rate } from "../chart.js";
import { html, refresh, withCode } from "../dom.js";
import { count, seconds, UNKNOWN } from "../format.js";
import { term } from "../term.js";

// Colour is never the only sign.
export const MARKS = { ok: "✓", warning: "!", critical: "✕", unknown: "?" };
const CLASSES = { "2xx": 2, "3xx": 5, "4xx": 1, "5xx": 4 };
const SHED = { "Prefetches shed": "prefetches_shed", "Requests shed": "requests_shed" };
const STARTUP_SKEW_SECONDS = 5; // between observers that start together

export const isTrouble = ({ level }) => ["critical", "warning"].includes(level);
export const mark = (level) => html("i", { class: `sign ${level}`, role: "img", "aria-label": level }, MARKS[level]);
const replies = (status) => (point) => point.traffic.status[status] ?? 0;

export function verdictLine() {
  const [summary, cause] = [html("p", { class: "summary", role: "status" }), html("p")];
  const node = html("div", { class: "verdict" }, summary, cause);
  return {
    node,
    show(verdict) {
      node.dataset.level = verdict.level;
      refresh(summary, mark(verdict.level), html("span", {}, verdict.summary));
      refresh(cause, withCode(verdict.cause));
    },
  };
}

function otherTroubles({ checks, summary }) {
  const troubles = checks.filter((each) => isTrouble(each) && each.summary !== summary);
  return troubles.map((each) => html("p", { "data-key": each.summary }, html("b", { class: each.level }, `${each.summary}. `), withCode(each.cause)));
}

function countCard(name, value, level) {
  const shown = html("b", { class: value ? level : undefined, "data-count": name }, value === undefined ? UNKNOWN : count(value));
  return html("li", { "data-key": name }, term(name), " ", shown);
}

/** Only where it falls short of the range. */
const countedFor = (history) => history?.total.seconds < 0.95 * history?.range &&
  html("li", { "data-key": "counted" }, term("Counted for"), " ", html("b", {}, `${seconds(Math.round(history.total.seconds))} of ${seconds(history.range)}`));

const partlyCounted = (history) => history?.partly_counted_seconds > Math.max(STARTUP_SKEW_SECONDS, 0.01 * history?.range) &&
  html("li", { "data-key": "partly" }, term("Partly counted"), " ", html("b", { class: "warning" }, seconds(Math.round(history.partly_counted_seconds))));

export function working() {
  const line = verdictLine(), [others, checks, counts] = [html("div", { class: "quiet" }), html("ul", { class: "checks" }), html("ul", { class: "tallies" })];
  const chart = new Chart("Replies", "per second", Object.entries(CLASSES).map(([status, colour]) => [status, colour, rate(replies(status)), status !== "2xx"]), 4);
  const node = html("section", { class: "card working" },
    html("div", {}, html("h2", {}, "Is it working?"), line.node, others, checks, counts), chart.node);
  return {
    node,
    show({ verdict, history, total, viewers }) {
      node.dataset.level = verdict.level;
      line.show(verdict);
      refresh(others, otherTroubles(verdict));
      refresh(checks, verdict.checks.map((each) => html("li", { "data-key": each.name }, mark(each.level), term(each.name), " ", html("b", {}, each.state))));
      refresh(counts, countCard("Viewers", viewers), countCard("Requests", total?.traffic.requests),
        Object.keys(CLASSES).map((status) => countCard(status, total && replies(status)(total), status === "5xx" ? "critical" : undefined)),
        Object.entries(SHED).map(([name, counter]) => total?.counts[counter] > 0 && countCard(name, total.counts[counter], "warning")),
        countedFor(history), partlyCounted(history));
      chart.draw(history);
    },
  };
}
