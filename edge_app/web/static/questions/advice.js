import { card, html, quiet, refresh, withCode } from "../dom.js";
import { count } from "../format.js";
import { videoLink } from "../names.js";

function entry({ site, reason, cure, videos, count: all }, labels) {
  const links = videos.map((video, at) => [at > 0 && ", ", videoLink(video.id, labels.get(video.id) ?? video.path)]);
  return html("li", { "data-key": `${site} ${reason}` },
    html("p", {}, html("b", { class: "warning" }, site ? `${site}: ${reason}` : reason)),
    html("p", {}, withCode(cure)),
    all > 0 && quiet(links, all > videos.length && ` and ${count(all - videos.length)} more`));
}

export function advice() {
  const content = html("div");
  return {
    node: card("What should I change?", content),
    show({ advice: entries, history, total, videos = [] }) {
      const labels = new Map(videos.map((video) => [video.id, video.label]));
      if (entries?.length) return refresh(content, html("ul", { class: "advice" }, entries.map((each) => entry(each, labels))));
      if (!entries || history.partial) return refresh(content, quiet("Unknown."));
      if (!total?.traffic.requests) return refresh(content, quiet("Unknown: there is no traffic to judge by."));
      refresh(content, html("p", {}, "Nothing: no setting is holding prefetching back."));
    },
  };
}
