// Below the videos: what helps to find a fault within the node.

import { Chart, rate } from "./chart.js";
import { card, html, quiet, refresh, table, text } from "./dom.js";
import { bytes, count, percent } from "./format.js";
import { totalOf } from "./questions/all.js";
import { percentiles } from "./questions/speed.js";
import { term } from "./term.js";
import { viewportStreams } from "./viewport-streams.js";

const FATES = { issued: 0, used: 2, late: 1, wasted: 5, failed: 4, shed: 3 };
const TIMINGS = { predict: "Predicting", queue: "Queue delay", motion_to_glass: "Motion to glass" };

const fateSeries = ([fate, colour]) => [fate, colour, rate((point) => point.counts[`prefetches_${fate}`]), fate !== "issued"];

const ailingFirst = (rows) => [...rows].sort((one, other) => one.up - other.up);
const processes = (rows) => table([text("Process"), text("State"), "Restarts", "Memory"], rows.map((each) => [
  each.name, html("span", { class: each.up ? "ok" : "critical" }, each.state), count(each.restarts), bytes(each.memory_bytes),
]), rows.map((each) => each.name));

const turns = ({ reported_turns: all, reported_sharpened: sharp }) =>
  quiet(all ? `Players reported ${count(all)} head turns; ${percent(sharp / all)} were met with a sharp view.` : "No player has reported a head turn.");

const poses = ({ pose_reports: all, pose_reports_used: used }) =>
  all > 0 && quiet(`Players reported ${count(all)} poses; ${percent(used / all)} were planned from.`);

export function internals() {
  const charts = [
    new Chart("Prefetches", "per second", Object.entries(FATES).map(fateSeries), 4),
    new Chart("Watching", "viewers", [["Viewers", 0, (point) => point.viewers]], 4),
  ];
  const [timings, cache, processList, streamList] = [0, 1, 2, 3].map(() => html("div", { class: "scroll" }));
  processList.classList.add("processes");
  const streams = Object.assign(card("Viewport streams", streamList), { hidden: true });
  return {
    nodes: [streams, html("div", { class: "panels" },
      card("Planning", charts[0].node, timings), card("Audience and cache", charts[1].node, cache), card("Processes", processList))],
    show(stats, history) {
      const total = totalOf(history);
      for (const chart of charts) chart.draw(history);
      refresh(timings, percentiles(total, TIMINGS), total && [turns(total.counts), poses(total.counts)]);
      refresh(cache, html("p", {}, term("Cache"), ` ${bytes(stats?.gauges?.cache_bytes)} of ${bytes(stats?.gauges?.cache_limit_bytes)}`));
      refresh(processList, stats ? processes(ailingFirst(stats.processes)) : quiet("Unknown."));
      streams.hidden = !stats?.viewport.cores;
      if (!streams.hidden) refresh(streamList, viewportStreams(stats.viewport));
    },
  };
}
