import { chosen, overviewAddress } from "./address.js";
import { card, html, refresh, table, text } from "./dom.js";
import { bytes, count, milliseconds, percent } from "./format.js";
import { siteKey, siteName } from "./names.js";
import { isTrouble, mark } from "./questions/working.js";
import { term } from "./term.js";

const NAMED_TROUBLES = 3;

const siteLink = ({ site, origin }) =>
  html("a", { href: overviewAddress({ site: siteKey(site), page: 1 }), title: `In front of ${origin}`, "data-key": site }, siteName(site));

const columns = () => [
  text("Site"), text("Status"), term("Viewers"), term("Requests"), term("5xx"), term("Request hit ratio", "Request hits"),
  term("Byte hit ratio", "Byte hits"), term("Response time", "p95"), term("Origin bytes"),
];

function row(now, overRange) {
  const traffic = overRange?.traffic, failures = traffic && (traffic.status["5xx"] ?? 0);
  return [
    siteLink(now),
    [mark(now.level), " ", html("span", { class: now.level }, now.summary)],
    count(now.viewers), count(traffic?.requests), html("span", { class: failures ? "critical" : undefined }, count(failures)),
    percent(traffic?.request_hit_ratio), percent(traffic?.byte_hit_ratio), milliseconds(overRange?.response_ms.p95), bytes(traffic?.origin_bytes),
  ];
}

/** A line on the sites that are not chosen, if any has a trouble that the chosen one's verdict does not tell. */
export function troubleElsewhere(sites, verdict) {
  const ailing = sites.filter((each) => isTrouble(each) && siteKey(each.site) !== chosen().site && each.summary !== verdict.summary);
  return [
    ailing.slice(0, NAMED_TROUBLES).map((each) => [mark(each.level), " ", siteLink(each), `: ${each.summary}. `]),
    ailing.length > NAMED_TROUBLES && html("a", { href: overviewAddress({ site: "" }) }, `${count(ailing.length)} sites are in trouble.`),
  ];
}

/** Shown only where the figures add up several sites. */
export function siteList() {
  const rows = html("div", { class: "scroll sites" });
  const node = card("Sites", rows);
  return {
    node,
    show(stats, history) {
      node.hidden = !(stats?.by_site?.length > 1);
      if (node.hidden) return;
      const overRange = new Map(history?.by_site.map((each) => [each.site, each]));
      refresh(rows, table(columns(), stats.by_site.map((now) => row(now, overRange.get(now.site))), stats.by_site.map((now) => now.site)));
    },
  };
}
