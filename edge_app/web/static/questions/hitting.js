import { Chart, hundredths } from "../chart.js";
import { table, text } from "../dom.js";
import { bytes, count, percent } from "../format.js";
import { headline, term } from "../term.js";
import { panel } from "./panel.js";

const headlines = ({ total }) => [
  headline("Request hit ratio", percent(total?.traffic.request_hit_ratio), total && `of ${count(total.traffic.requests)} requests`),
  headline("Byte hit ratio", percent(total?.traffic.byte_hit_ratio), total && `of ${bytes(total.traffic.viewer_bytes)} sent`),
];

const details = ({ total }) => table([text(""), "Ratio", "Out of"], [
  [term("Viewport hit rate"), percent(total?.hit_rate), count(total?.counts.quality_requests)],
  [term("Segment hits"), percent(total?.segment_hit), count(total?.counts.segments)],
  [term("Turn hits"), percent(total?.turn_hit), count(total?.counts.turn_requests)],
]);

export const hitting = () => panel("Is it hitting?", headlines, new Chart("Hit ratio", "%", [
  ["Requests", 0, hundredths((point) => point.traffic.request_hit_ratio)],
  ["Bytes", 2, hundredths((point) => point.traffic.byte_hit_ratio)],
  ["Plain cache", 5, hundredths((point) => point.prefetching.plain_request_hit_ratio)],
], 100), details);
