// Where a video's audience looks.

import { choose, chosen } from "./address.js";
import { card, html, quiet, refresh, svg } from "./dom.js";
import { count, position } from "./format.js";
import { extent, tileMap } from "./tile-map.js";

const HEIGHT = 300, LEFT = 46, SHADES = 8;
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

function strip({ outlines, shares }, { title, axis, top, height, labels }, width) {
  const across = (width - LEFT) / shares.length, paths = Array(SHADES + 1).fill("");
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

function heatMap(attention, moment, width) {
  const { times } = attention, across = (width - LEFT) / times.length;
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT + 20}`, role: "img", "aria-label": "The share of viewers in each direction over time" },
    AXES.map((axis) => strip(attention, axis, width)),
    [0, 0.5, 1].map((part, at) => svg("text", { x: LEFT + part * (width - LEFT), y: HEIGHT + 15, "text-anchor": ["start", "middle", "end"][at] },
      position(times[Math.round(part * (times.length - 1))]))),
    AXES.map(({ top, height }) => svg("path", { class: "series c1", d: `M${LEFT + (moment + 0.5) * across} ${top}v${height}` })));
}

/** Of these moments, the one nearest to a time. */
function nearest({ times }, moments, time) {
  return moments.reduce((best, at) => (Math.abs(times[at] - time) < Math.abs(times[best] - time) ? at : best));
}

/** The moment at which the middle one of those watching is. If nobody is, the one at which most were counted. */
function presentMoment({ attention, audience }) {
  const positions = audience.filter((viewer) => viewer.watching).map((viewer) => viewer.position).sort((a, b) => a - b);
  const counted = [...attention.times.keys()].filter((at) => attention.viewers[at] > 0);
  if (!positions.length || !counted.length) return attention.viewers.lastIndexOf(Math.max(...attention.viewers));
  return nearest(attention, counted, positions[Math.floor((positions.length - 1) / 2)]);
}

export function attentionPanels(id) {
  let video;
  const [overTime, atMoment] = [html("div"), html("div")];
  const slider = html("input", { type: "range", id: "moment", min: 0, oninput: () => stayAt(video.attention.times[slider.value]) });
  const follow = html("input", { type: "checkbox", onchange: () => stayAt(follow.checked ? "" : video.attention.times[slider.value]) });
  const controls = html("div", {},
    html("div", { class: "bar" }, html("label", { for: "moment" }, "Moment of the video"), html("label", {}, follow, " Follow the viewers")), slider);

  function stayAt(time) {
    choose({ at: time });
    draw();
  }

  function draw() {
    const { attention } = video, time = parseFloat(chosen().at);
    controls.hidden = !attention;
    if (!attention) return [overTime, atMoment].forEach((node) => refresh(node, quiet("Nothing has been learned of this video yet.")));
    follow.checked = Number.isNaN(time);
    const at = follow.checked ? presentMoment(video) : nearest(attention, [...attention.times.keys()], time);
    const shares = attention.shares[at], viewers = attention.viewers[at], when = position(attention.times[at]);
    Object.assign(slider, { max: attention.times.length - 1, value: at }).setAttribute("aria-valuetext", when);
    refresh(overTime, heatMap(attention, at, overTime.clientWidth), quiet("Across is the time in the video. A stronger colour means more viewers. ",
      html("a", { href: `api/videos/${id}/views.csv`, download: "views.csv" }, "Download as head traces")));
    const look = (tile) => ({ shade: shares[tile], text: viewers ? `${Math.round(100 * shares[tile])}%` : "–" });
    refresh(atMoment, tileMap("The share of viewers on each tile", atMoment.clientWidth, attention.outlines, look),
      quiet(viewers ? `At ${when}, of ${count(viewers)} viewer${viewers === 1 ? "" : "s"}.` : `Nobody has been counted at ${when}.`));
  }

  const node = html("div", { class: "panels" }, card("Where the audience looks, over time", overTime), card("Tile map", atMoment, controls));
  return {
    node,
    show(latest) {
      video = latest;
      if (!node.hidden) draw();
    },
  };
}
