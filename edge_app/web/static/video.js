import { addressOf, chosen, overviewAddress } from "./address.js";
import { attentionPanels } from "./attention.js";
import { card, html, quiet, refresh, table, text } from "./dom.js";
import { position } from "./format.js";
import { nameOf } from "./names.js";
import { questions } from "./questions/all.js";
import { shedNote } from "./video-list.js";

const audience = (video) => table([text("Viewer"), "Position", text("State"), text("Player")], video.audience.map((viewer) => [
  html("a", { href: addressOf(`/videos/${video.id}/${viewer.id}`) }, viewer.id), position(viewer.position),
  (viewer.watching ? "watching" : "silent") + (viewer.postloads ? ", postloads" : ""), viewer.user_agent,
]), video.audience.map((viewer) => viewer.id));

const facts = (video) => video.progressive ? "progressive file · read ahead by ranges" : [
  video.live ? "live" : "on demand", `predictor: ${video.predictor}`, `side files: ${video.side_files}`, video.viewport_obstacle,
].filter(Boolean).join(" · ");

export function videoPage(ask, id) {
  const [answers, attention] = [questions(), attentionPanels(id)];
  const [heading, about, viewers] = [html("h1"), quiet(), html("div", { class: "scroll viewers" })];
  const viewersCard = Object.assign(card("Viewers", viewers), { tabIndex: -1 });
  const back = html("a", {}, "← Overview");
  return {
    nodes: [html("div", {}, back, heading, about), ...answers.nodes, attention.node, viewersCard],
    skip: { name: "the viewers", node: viewersCard },
    title: () => heading.textContent || "Video",
    async read() {
      const [video, history] = await Promise.all([ask(`videos/${id}`), ask("history", { range: chosen().range, video: id })]);
      return { video, history, verdict: video.verdict };
    },
    show({ video, history } = {}, verdict = video.verdict) {
      back.href = overviewAddress();
      answers.show({ verdict, history, viewers: video?.viewers, pendingBytes: video?.prefetched_pending_bytes, advice: video?.advice });
      attention.node.hidden = !video || video.progressive || Boolean(video.viewport_obstacle);
      viewersCard.hidden = Boolean(video?.progressive);
      if (!video) return refresh(viewers, quiet("Unknown."));
      refresh(heading, nameOf(video));
      refresh(about, facts(video), " ", html("span", { class: "warning" }, shedNote(history)));
      attention.show(video);
      refresh(viewers, video.audience.length ? audience(video) : quiet("Nobody has watched in the last minute."));
    },
  };
}
