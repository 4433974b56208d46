import { attentionPanels } from "./attention.js";
import { card, html, quiet, refresh, table, text } from "./dom.js";
import { position, nameOf } from "./format.js";
import { questions } from "./questions/all.js";
import { shedNote } from "./video-list.js";

const audience = (video) => table([text("Viewer"), "Position", text("State"), text("Player")], video.audience.map((viewer) => [
  html("a", { href: `#/videos/${video.id}/${viewer.id}` }, viewer.id), position(viewer.position),
  (viewer.silent_seconds < 5 ? "watching" : "silent") + (viewer.postloads ? ", postloads" : ""), viewer.user_agent]));

const facts = (video) => video.progressive ? "progressive file · read ahead by ranges" : [
  video.live ? "live" : "on demand", `predictor: ${video.predictor}`, `side files: ${video.side_files}`, video.viewport_obstacle,
].filter(Boolean).join(" · ");

export function videoPage(ask, chosen, id) {
  const [answers, attention] = [questions(), attentionPanels(id)];
  const [heading, about, viewers] = [html("h1"), quiet(), html("div", { class: "scroll" })];
  const viewersCard = card("Viewers", viewers);
  return {
    nodes: [html("div", {}, html("a", { href: "#/" }, "← Overview"), heading, about), ...answers.nodes, attention.node, viewersCard],
    async read() {
      const [video, history] = await Promise.all([ask(`videos/${id}`), ask("history", { range: chosen.range, video: id })]);
      return { video, history };
    },
    show({ video, history } = {}, verdict = video.verdict) {
      answers.show({ verdict, history, viewers: video?.viewers, pendingBytes: video?.prefetched_pending_bytes, advice: video?.advice });
      attention.node.hidden = !video || video.progressive || Boolean(video.viewport_obstacle);
      viewersCard.hidden = Boolean(video?.progressive);
      if (!video) return refresh(viewers, quiet("Unknown."));
      refresh(heading, nameOf(video));
      refresh(about, facts(video), " ", html("span", { class: "warning" }, shedNote(history)));
      attention.show(video.attention);
      refresh(viewers, video.audience.length ? audience(video) : quiet("Nobody has watched in the last minute."));
    },
  };
}
