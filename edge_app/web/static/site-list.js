import { card, html, refresh, table, text } from "./dom.js";
import { bytes, count, milliseconds, percent } from "./format.js";
import { mark } from "./questions/working.js";
import { term } from "./term.js";

export const siteName = (site) => site || "Any other host";
/** As `?site=` takes it. */
export const siteKey = (site) => site || "*";

const columns = () => [
  text("Site"), text("Status"), term("Viewers"), term("Requests"), term("5xx"), term("Request hit ratio", "Request hits"),
  term("Byte hit ratio", "Byte hits"), term("Response time", "p95"), term("Origin bytes"),
];

function row(now, overRange) {
  const traffic = overRange?.traffic, failures = traffic && (traffic.status["5xx"] ?? 0);
  return [
    html("button", { class: "link", value: siteKey(now.site), title: `In front of ${now.origin}` }, siteName(now.site)),
    [mark(now.level), " ", html("span", { class: now.level }, now.summary)],
    count(now.viewers), count(traffic?.requests), html("span", { class: failures ? "critical" : undefined }, count(failures)),
    percent(traffic?.request_hit_ratio), percent(traffic?.byte_hit_ratio), milliseconds(overRange?.response_ms.p95), bytes(traffic?.origin_bytes),
  ];
}

/** Shown only where the figures add up several sites. */
export function siteList(choose) {
  const rows = html("div", { class: "scroll sites", onclick: ({ target }) => target.value && choose({ site: target.value }) });
  const node = card("Sites", rows);
  return {
    node,
    show(stats, history) {
      node.hidden = !(stats?.by_site?.length > 1);
      if (node.hidden) return;
      const overRange = new Map(history?.by_site.map((each) => [each.site, each]));
      refresh(rows, table(columns(), stats.by_site.map((now) => row(now, overRange.get(now.site)))));
    },
  };
}
