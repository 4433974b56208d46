// Where a video's audience looks.

import { card, html, quiet, refresh, svg } from "./dom.js";
import { position } from "./format.js";
import { extent, tileMap } from "./tile-map.js";

const WIDTH = 600, HEIGHT = 300, LEFT = 46, SHADES = 8;
const AXES = [
  { title: "Yaw", axis: 0, top: 16, height: 170, labels: ["−180°", "0°", "180°"] },
  { title: "Pitch", axis: 1, top: 210, height: 90, labels: ["90°", "0°", "−90°"] },
];

/** The bands between tiles' edges along an axis, each with the tiles that cross it. */
function bands(outlines, axis) {
  const spans = outlines.map((outline) => extent(outline, axis));
  const wrapped = spans.flat().map((edge) => Number(((edge + 1) % 1).toFixed(4)));
  const edges = [...new Set([0, 1, ...wrapped])].sort((a, b) => a - b);
  const crosses = ([start, end], place) => [place - 1, place, place + 1].some((each) => start < each && each < end);
  return edges.slice(1).map((to, at) => (
    { from: edges[at], to, tiles: [...spans.keys()].filter((tile) => crosses(spans[tile], (edges[at] + to) / 2)) }));
}

function strip({ outlines, shares }, { title, axis, top, height, labels }) {
  const across = (WIDTH - LEFT) / shares.length, paths = Array(SHADES + 1).fill("");
  for (const band of bands(outlines, axis)) {
    shares.forEach((moment, at) => {
      const shade = Math.ceil(SHADES * Math.max(0, ...band.tiles.map((tile) => moment[tile])));
      paths[shade] += `M${LEFT + at * across} ${top + band.from * height}h${across}v${(band.to - band.from) * height}h${-across}z`;
    });
  }
  return [
    svg("text", { x: LEFT, y: top - 5 }, title),
    paths.map((d, shade) => svg("path", { class: "heat", d, "fill-opacity": Math.max(0.04, shade / SHADES) })),
    labels.map((label, at) => svg("text", { x: LEFT - 6, y: top + 9 + (at * (height - 10)) / 2, "text-anchor": "end" }, label)),
  ];
}

function heatMap(attention, chosen) {
  const { times } = attention, across = (WIDTH - LEFT) / times.length;
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT + 20}`, role: "img", "aria-label": "The share of viewers in each direction over time" },
    AXES.map((axis) => strip(attention, axis)),
    [0, 0.5, 1].map((part, at) => svg("text", { x: LEFT + part * (WIDTH - LEFT), y: HEIGHT + 15, "text-anchor": ["start", "middle", "end"][at] },
      position(times[Math.round(part * (times.length - 1))]) + (at ? "" : " (min:s)"))),
    AXES.map(({ top, height }) => svg("path", { class: "series c1", d: `M${LEFT + (chosen + 0.5) * across} ${top}v${height}` })));
}

export function attentionPanels(id) {
  let attention = null;
  const [overTime, atMoment] = [html("div"), html("div")];
  const slider = html("input", { type: "range", min: 0, value: 0, "aria-label": "Moment of the video", oninput: drawAttention });

  function drawAttention() {
    slider.hidden = !attention;
    if (!attention) return [overTime, atMoment].forEach((node) => refresh(node, quiet("Nothing has been learned of this video yet.")));
    slider.max = attention.times.length - 1;
    const at = Number(slider.value), shares = attention.shares[at];
    refresh(overTime, heatMap(attention, at), quiet("A stronger colour means more viewers. ",
      html("a", { href: `api/videos/${id}/views.csv`, download: "views.csv" }, "Download as head traces")));
    refresh(atMoment, tileMap("The share of viewers on each tile", attention.outlines,
      (tile) => ({ shade: shares[tile], text: `${Math.round(100 * shares[tile])}%` })),
    quiet(`At ${position(attention.times[at])}, of ${attention.viewers[at]} viewer${attention.viewers[at] === 1 ? "" : "s"}.`));
  }

  return {
    node: html("div", { class: "panels" }, card("Where the audience looks, over time", overTime), card("Tile map", atMoment, slider)),
    show(latest) {
      attention = latest;
      drawAttention();
    },
  };
}
