import { Chart } from "../chart.js";
import { table, text } from "../dom.js";
import { milliseconds } from "../format.js";
import { headline, term } from "../term.js";
import { panel } from "./panel.js";

const RANKS = ["p50", "p95", "p99"];
const TIMINGS = { hit: "Hits", miss: "Misses", origin_first_byte: "Origin time to first byte", segment: "Whole segment" };

const p95 = (timing) => (point) => point?.latency_ms[timing].p95;

/** `names` has the term for each timing. */
export const percentiles = (total, names) => table([text(""), ...RANKS], Object.entries(names).map(
  ([timing, name]) => [term(name), ...RANKS.map((rank) => milliseconds(total?.latency_ms[timing][rank]))]));

const headlines = ({ total }) => [
  headline("Response time", milliseconds(p95("response")(total)), "p95, hits and misses"),
  headline("Whole segment", milliseconds(p95("segment")(total)), "p95, with all its tiles"),
];

export const speed = () => panel("Is it fast?", headlines, new Chart("p95", "ms", [
  ["Hits", 2, p95("hit")], ["Misses", 1, p95("miss")], ["Origin", 5, p95("origin_first_byte")], ["Segment", 0, p95("segment")],
], 4), ({ total }) => percentiles(total, TIMINGS));
