// Each page has `nodes`, `read`, `show`, a `title` of its figures, and a `skip` to its list.
// When reading fails, `show` gets no figures, and a verdict that says why.

import { choose, chosen, currentPath, overviewAddress, RANGES } from "./address.js";
import { html, refresh } from "./dom.js";
import { siteKey, siteName } from "./names.js";
import { overview } from "./overview.js";
import { isTrouble, MARKS } from "./questions/working.js";
import { videoPage } from "./video.js";
import { viewerPage } from "./viewer.js";

const FAILURES = {
  401: ["warning", "The admin token was refused", "Reload the page, and give it as the password."],
  404: ["unknown", "Not known, or no longer", "Viewers are forgotten after a minute of silence, and videos beyond `--max-videos`."],
  503: ["warning", "The observer does not answer", "Players are still served, but there are no figures. See its log in the state folder."],
};
const GONE = ["critical", "The edge does not answer", "Check that `viewahead serve` is running. This page keeps trying."];
const USUAL_MS = 2000, HIDDEN_MS = 15_000; // between readings; a hidden tab still shows trouble in its title

const [main, skip, brand, origin, sites, ranges] = ["main", "#skip", ".brand", "#origin", "#site", "#range"].map((name) => document.querySelector(name));
let page, path, timer, turn = 0;
/** Set while the reader has yet to be put back where they were on this page: the path that they come from. */
let returningFrom;

async function ask(path, query = {}) {
  // Built anew, since a browser refuses to fetch relative to an address that holds a password.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));
  const reply = await fetch(url, { signal: AbortSignal.timeout(8000) }), content = await reply.json();
  // Without an observer there is still a verdict.
  if (!reply.ok && !content.verdict) throw Object.assign(new Error(reply.statusText), { status: reply.status });
  return content;
}

function showNode({ sites: names, origin: url }) {
  sites.hidden = names.length < 2;
  refresh(sites, html("option", { value: "" }, "All sites"),
    names.map((name) => html("option", { value: siteKey(name), "data-key": name }, siteName(name))));
  sites.value = chosen().site;
  refresh(origin, names.length > 1 && !chosen().site ? `${names.length} sites` : url && `in front of ${url}`);
}

function showTitle(figures, verdict) {
  const trouble = verdict && isTrouble(verdict) && `${MARKS[verdict.level]} ${verdict.summary}`;
  document.title = [trouble, page.title(figures), "Viewahead"].filter(Boolean).join(" · ");
}

function rememberPlace() {
  sessionStorage[path] = scrollY;
}

function returnToPlace() {
  scrollTo(0, Number(sessionStorage[path] ?? 0));
  [...main.querySelectorAll("td a")].find((link) => link.hash.split("?")[0] === `#${returningFrom}`)?.focus();
  returningFrom = undefined;
}

async function update() {
  const mine = ++turn;
  clearTimeout(timer);
  brand.href = overviewAddress();
  for (const button of ranges.children) button.setAttribute("aria-pressed", button.value === chosen().range);
  let figures, failure;
  try {
    figures = await page.read();
  } catch (error) {
    const [level, summary, cause] = FAILURES[error.status] ?? GONE;
    failure = { level, summary, cause, checks: [] };
  }
  if (mine !== turn) return;
  timer = setTimeout(update, document.hidden ? HIDDEN_MS : page.interval ?? USUAL_MS);
  // A page that has lost its figures keeps its height, or the reader would lose their place.
  main.style.minHeight = failure || figures.stats?.error ? `${main.offsetHeight}px` : "";
  page.show(figures, failure);
  showTitle(figures, failure ?? figures.verdict);
  if (figures?.stats) showNode(figures.stats);
  if (returningFrom) returnToPlace();
}

function openPage() {
  const [, video, viewer] = path.match(/^\/videos\/(\w+)(?:\/(\w+))?$/) ?? [];
  page = viewer ? viewerPage(ask, video, viewer) : video ? videoPage(ask, video) : overview(ask);
  [sites.hidden, ranges.hidden] = [true, Boolean(viewer)];
  refresh(origin);
  refresh(skip, `Skip to ${page.skip.name}`);
  main.style.minHeight = "";
  main.replaceChildren(...page.nodes);
  page.show(undefined, { level: "unknown", summary: "Asking the edge", cause: "", checks: [] });
  showTitle();
  update();
}

function followAddress() {
  const before = path;
  rememberPlace();
  path = currentPath();
  returningFrom = before !== path && before.startsWith(path) ? before : undefined;
  openPage();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

function change(choices) {
  choose(choices);
  update();
}

ranges.append(...Object.entries(RANGES).map(([range, title]) => html("button", { value: range, onclick: () => change({ range }) }, title)));
sites.addEventListener("change", () => change({ site: sites.value, page: 1 }));
skip.addEventListener("click", (event) => {
  event.preventDefault(); // the address is taken
  page.skip.node.focus();
});
addEventListener("hashchange", followAddress);
addEventListener("pagehide", rememberPlace);
document.addEventListener("visibilitychange", update);
history.scrollRestoration = "manual"; // the browser would try before there are any figures
path = returningFrom = currentPath();
openPage();
