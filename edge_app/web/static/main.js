// Each page has `nodes`, `read` and `show`. When reading fails, `show` gets no figures, and a verdict that says why.

import { html, refresh } from "./dom.js";
import { overview } from "./overview.js";
import { siteKey, siteName } from "./site-list.js";
import { videoPage } from "./video.js";
import { viewerPage } from "./viewer.js";

const RANGES = { "5m": "5 min", "1h": "1 hour", "6h": "6 hours", "1d": "1 day" };
const FAILURES = {
  401: ["warning", "The admin token was refused", "Reload the page, and give it as the password."],
  404: ["unknown", "Not known, or no longer", "Viewers are forgotten after a minute of silence, and videos when too many are known."],
  503: ["warning", "The observer does not answer", "Players are still served, but there are no figures. See its log in the state folder."],
};
const GONE = ["critical", "The edge does not answer", "Check that `viewahead serve` is running. This page keeps trying."];

const [main, origin, sites, ranges] = ["main", "#origin", "#site", "#range"].map((name) => document.querySelector(name));
const chosen = { range: sessionStorage.range in RANGES ? sessionStorage.range : "5m", site: sessionStorage.site ?? "" };
let page, timer, turn = 0;

async function ask(path, query = {}) {
  // Built anew, since a browser refuses to fetch relative to an address that holds a password.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));
  const reply = await fetch(url, { signal: AbortSignal.timeout(8000) }), content = await reply.json();
  // Without an observer there is still a verdict.
  if (!reply.ok && !content.verdict) throw Object.assign(new Error(reply.statusText), { status: reply.status });
  return content;
}

function choose(changes) {
  Object.assign(sessionStorage, Object.assign(chosen, changes));
  for (const button of ranges.children) button.setAttribute("aria-pressed", button.value === chosen.range);
  update();
}

function showNode({ sites: names, origin: url }) {
  sites.hidden = names.length < 2;
  refresh(sites, html("option", { value: "" }, "All sites"), names.map((name) => html("option", { value: siteKey(name) }, siteName(name))));
  sites.value = chosen.site;
  refresh(origin, names.length > 1 && !chosen.site ? `${names.length} sites` : url && `in front of ${url}`);
}

async function update() {
  const mine = ++turn, shown = page;
  clearTimeout(timer);
  let figures, failure;
  try {
    figures = await shown.read();
  } catch (error) {
    if (error.status === 404 && chosen.site && !location.hash.includes("videos")) return choose({ site: "" });
    const [level, summary, cause] = FAILURES[error.status] ?? GONE;
    failure = { level, summary, cause, checks: [] };
  }
  if (mine !== turn) return;
  if (!document.hidden) timer = setTimeout(update, shown.interval ?? 2000);
  shown.show(figures, failure);
  if (figures?.stats) showNode(figures.stats);
}

function route(event) {
  const [, video, viewer] = location.hash.match(/^#\/videos\/(\w+)(?:\/(\w+))?$/) ?? [];
  page = viewer ? viewerPage(ask, video, viewer) : video ? videoPage(ask, chosen, video) : overview(ask, chosen, choose);
  [sites.hidden, ranges.hidden] = [true, Boolean(viewer)];
  if (video) refresh(origin);
  main.replaceChildren(...page.nodes);
  page.show(undefined, { level: "unknown", summary: "Asking the edge", cause: "", checks: [] });
  if (event) {
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }
  choose({});
}

ranges.append(...Object.entries(RANGES).map(([range, title]) => html("button", { value: range, onclick: () => choose({ range }) }, title)));
sites.addEventListener("change", () => choose({ site: sites.value }));
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", update);
route();
