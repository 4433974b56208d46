import { card, html, quiet, refresh, withCode } from "../dom.js";
import { count } from "../format.js";

function entry({ site, reason, cure, videos, count: all }) {
  const links = videos.map((video, at) => [at > 0 && ", ", html("a", { href: `#/videos/${video.id}` }, video.path)]);
  return html("li", {},
    html("p", {}, html("b", { class: "warning" }, site ? `${site}: ${reason}` : reason)),
    html("p", {}, withCode(cure)),
    all > 0 && quiet(links, all > videos.length && ` and ${count(all - videos.length)} more`));
}

export function advice() {
  const content = html("div");
  return {
    node: card("What should I change?", content),
    show({ advice: entries, history, total }) {
      if (entries?.length) return refresh(content, html("ul", { class: "advice" }, entries.map(entry)));
      if (!entries || history.partial) return refresh(content, quiet("Unknown."));
      if (!total?.traffic.requests) return refresh(content, quiet("Unknown: there is no traffic to judge by."));
      refresh(content, html("p", {}, "Nothing: no setting is holding prefetching back."));
    },
  };
}
