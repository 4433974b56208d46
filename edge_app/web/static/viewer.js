import { addressOf } from "./address.js";
import { card, html, legend, quiet, refresh } from "./dom.js";
import { position } from "./format.js";
import { nameOf } from "./names.js";
import { verdictLine } from "./questions/working.js";
import { tileMap } from "./tile-map.js";

const [MISSED, POSTLOADED, PREFETCHED] = [4, 3, 2];

function asked(viewer, tile) {
  const postloaded = viewer.postloaded.includes(tile), missed = viewer.missed.includes(tile), quality = viewer.asked[tile];
  const name = postloaded ? "turn" : quality === null ? "–" : `q${quality}`;
  return {
    shade: postloaded ? 1 : (quality ?? 0) / Math.max(1, viewer.qualities - 1),
    text: missed ? `${name} miss` : name,
    mark: missed ? MISSED : postloaded ? POSTLOADED : undefined,
  };
}

function predicted(viewer, tile) {
  const chance = viewer.predicted[tile] ?? 0, sharp = viewer.prefetched[tile] >= Math.min(1, viewer.qualities - 1) && viewer.prefetched[tile] !== null;
  return { shade: chance, text: `${Math.round(100 * chance)}%${sharp ? " ✓" : ""}`, mark: sharp ? PREFETCHED : undefined };
}

export function viewerPage(ask, video, id) {
  const trouble = verdictLine();
  const [about, now, next] = [quiet(), html("div"), html("div")];
  const back = html("a", { href: addressOf(`/videos/${video}`) }, "← Video");
  const key = (...entries) => html("div", { class: "legend" }, legend(entries));
  const panels = html("div", { class: "panels", tabindex: -1 },
    card("Asked for: the newest segment", now, key([0, "Quality asked for"], [POSTLOADED, "Postloaded on a turn"], [MISSED, "Missed the cache"])),
    card("Predicted: the next segment", next, key([0, "Chance of being in view"], [PREFETCHED, "✓ Prefetched sharp"])));
  return {
    interval: 500,
    nodes: [
      html("div", {}, back, html("h1", {}, `Viewer ${id}`), about),
      trouble.node, panels,
    ],
    skip: { name: "the tiles", node: panels },
    title: (viewer) => `Viewer ${id}${viewer ? ` of ${nameOf(viewer.video)}` : ""}`,
    read: () => ask(`videos/${video}/viewers/${id}`),
    show(viewer, verdict) {
      trouble.node.hidden = !verdict;
      panels.hidden = !viewer?.tiles.length;
      if (verdict) return trouble.show(verdict);
      refresh(back, `← ${nameOf(viewer.video)}`);
      refresh(about, `At ${position(viewer.position)}${viewer.watching ? "" : ", silent"} · ${viewer.user_agent}`);
      if (panels.hidden) return;
      refresh(now, tileMap("Tiles asked for", now.clientWidth, viewer.outlines, (tile) => asked(viewer, tile)));
      refresh(next, tileMap("Tiles predicted and prefetched", next.clientWidth, viewer.next_outlines, (tile) => predicted(viewer, tile)));
    },
  };
}
