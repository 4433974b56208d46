import { card, figure, html, quiet, refresh, svg, table } from "./dom.js";
import { count, position } from "./format.js";
import { measures, prefetching } from "./overview.js";
import { tileMap } from "./tile-map.js";

const WIDTH = 600, HEIGHT = 300, LEFT = 46, SHADES = 8;

function heatMap({ tiles, times, shares }, chosen) {
  const across = (WIDTH - LEFT) / times.length, down = HEIGHT / tiles.length, paths = Array(SHADES + 1).fill("");
  shares.forEach((column, at) => column.forEach((share, tile) => {
    paths[Math.ceil(share * SHADES)] += `M${LEFT + at * across} ${tile * down}h${across}v${down}h${-across}z`;
  }));
  const named = [...tiles.keys()].filter((tile) => tile % Math.ceil(tiles.length / 4) === 0);
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT + 20}`, role: "img", "aria-label": "The share of viewers on each tile over time" },
    paths.map((d, shade) => svg("path", { class: "heat", d, "fill-opacity": Math.max(0.04, shade / SHADES) })),
    named.map((tile) => svg("text", { x: 0, y: tile * down + 10 }, `tile ${tile}`)),
    [0, 0.5, 1].map((part, at) => svg("text", { x: LEFT + part * (WIDTH - LEFT), y: HEIGHT + 15, "text-anchor": ["start", "middle", "end"][at] },
      position(times[Math.round(part * (times.length - 1))]) + (at ? "" : " (min:s)"))),
    svg("path", { class: "series c1", d: `M${LEFT + (chosen + 0.5) * across} 0v${HEIGHT}` }));
}

const audience = (video) => table([" Viewer", "Position", " State", " Player"], video.audience.map((viewer) => [
  html("a", { href: `#/videos/${video.id}/${viewer.id}` }, viewer.id), position(viewer.position),
  (viewer.silent_seconds < 5 ? "watching" : "silent") + (viewer.postloads ? ", postloads" : ""), viewer.user_agent]));

export function videoPage(ask, id) {
  let attention = null;
  const [heading, state, figures, overTime, atMoment, viewers] =
    [html("h1"), quiet(), html("div", { class: "figures" }), html("div"), html("div"), html("div", { class: "scroll" })];
  const slider = html("input", { type: "range", min: 0, value: 0, "aria-label": "Moment of the video", oninput: drawAttention });

  function drawAttention() {
    slider.hidden = !attention;
    if (!attention) return [overTime, atMoment].forEach((node) => refresh(node, quiet("Nothing has been learned of this video yet.")));
    slider.max = attention.times.length - 1;
    const at = Number(slider.value), shares = attention.shares[at];
    refresh(overTime, heatMap(attention, at), quiet("A stronger colour means more viewers. ",
      html("a", { href: `api/videos/${id}/views.csv`, download: "views.csv" }, "Download as head traces")));
    refresh(atMoment, tileMap("The share of viewers on each tile", attention.tiles,
      (tile) => ({ shade: shares[tile], text: `${Math.round(100 * shares[tile])}%` })),
    quiet(`At ${position(attention.times[at])}, of ${attention.viewers[at]} viewers.`));
  }

  return {
    nodes: [html("div", {}, html("a", { href: "#/" }, "← Overview"), heading, state), figures,
      html("div", { class: "panels" }, card("Attention over time", overTime), card("Attention over tiles", atMoment, slider)),
      card("Viewers", viewers)],
    async update(stats) {
      const video = await ask(`videos/${id}`);
      refresh(heading, video.path);
      refresh(state, prefetching(video), ` · ${video.live ? "live" : "on demand"} · predictor: ${video.predictor} · side files: ${video.side_files}`);
      refresh(figures, measures(video, stats.gauges.overfetch_budget),
        figure("Viewers", count(video.viewers), `${count(video.counts.tile_requests)} tile requests`));
      attention = video.attention;
      drawAttention();
      refresh(viewers, video.audience.length ? audience(video) : quiet("Nobody has watched in the last minute."));
    },
  };
}
