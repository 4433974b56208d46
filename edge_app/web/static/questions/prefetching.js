import { Chart, rate } from "../chart.js";
import { html, table, text } from "../dom.js";
import { bytes, milliseconds, percent, seconds } from "../format.js";
import { headline, term } from "../term.js";
import { panel } from "./panel.js";

const MEGABITS = 8e-6;

function waitingSaved(total) {
  const saved = total?.prefetching.waiting_saved_seconds ?? NaN, each = (1000 * saved) / total?.traffic.requests;
  return headline("Waiting saved", each === 0 ? "none" : milliseconds(each), each > 0 && `a request; ${seconds(saved)} in all`);
}

const headlines = ({ total }) => [
  waitingSaved(total),
  headline("Extra origin traffic", percent(total?.prefetching.extra_origin_ratio), "over a plain cache"),
];

function details({ total, pendingBytes }) {
  const { traffic, prefetching: bought } = total ?? {};
  const fates = [["Prefetch used", bought?.used_bytes], ["wasted", bought?.wasted_bytes], ["pending", pendingBytes]];
  return [
    table([text(""), "Viewahead", term("Plain cache")], [
      [term("Request hit ratio"), percent(traffic?.request_hit_ratio), percent(bought?.plain_request_hit_ratio)],
      [term("Byte hit ratio"), percent(traffic?.byte_hit_ratio), percent(bought?.plain_byte_hit_ratio)],
      [term("Origin bytes"), bytes(traffic?.origin_bytes), bytes(bought?.plain_origin_bytes)],
      [term("Origin offload"), percent(traffic?.origin_offload), percent(bought?.plain_origin_offload)],
    ]),
    html("ul", { class: "tallies" }, fates.map(([name, size]) => html("li", {}, term(name), " ", html("b", {}, bytes(size))))),
  ];
}

export const prefetching = () => panel("What does prefetching buy, and cost?", headlines, new Chart("Traffic", "Mbit/s", [
  ["To viewers", 0, rate((point) => point.traffic.viewer_bytes, MEGABITS)],
  ["From the origin", 1, rate((point) => point.traffic.origin_bytes, MEGABITS)],
  ["Plain cache", 5, rate((point) => point.prefetching.plain_origin_bytes, MEGABITS)],
]), details);
