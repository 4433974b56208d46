import { html, quiet, refresh, table } from "./dom.js";
import { bytes, count, milliseconds, percent, nameOf } from "./format.js";
import { defined } from "./term.js";

const PAGE_ROWS = 20;

const state = (video) => video.not_prefetched?.split(":")[0] ?? "prefetching";
const stateCell = (word, video) => html("span", { class: video.needs_attention ? "warning" : "quiet", title: video.not_prefetched ?? undefined }, word);
const link = (name, video) => html("a", { href: `#/videos/${video.id}` }, name);
const failures = (value) => html("span", { class: value ? "critical" : undefined }, count(value));

const COLUMNS = [
  { title: "Video", read: nameOf, show: link, isText: true },
  { title: "Viewers", read: (video) => video.viewers, show: count },
  { title: "Requests", read: (video) => video.traffic.requests, show: count },
  { title: "5xx", read: (video) => video.traffic.status["5xx"] ?? 0, show: failures },
  { title: "Request hits", term: "Request hit ratio", read: (video) => video.traffic.request_hit_ratio, show: percent },
  { title: "Byte hits", term: "Byte hit ratio", read: (video) => video.traffic.byte_hit_ratio, show: percent },
  { title: "Viewport hit rate", read: (video) => video.hit_rate, show: percent },
  { title: "p95", term: "Response time", read: (video) => video.response_ms.p95, show: milliseconds },
  { title: "Origin bytes", read: (video) => video.traffic.origin_bytes, show: bytes },
  { title: "State", term: "Prefetching", read: state, show: stateCell, isText: true },
];

const collator = new Intl.Collator("en", { numeric: true });

/** What is unknown comes last, whichever the direction. */
function comparing({ read, isText }, direction) {
  return (one, other) => {
    const [a, b] = [read(one), read(other)];
    const order = a === null || b === null ? (a === null) - (b === null) : direction * (isText ? collator.compare(a, b) : a - b);
    return order || other.traffic.requests - one.traffic.requests || collator.compare(nameOf(one), nameOf(other));
  };
}

// Kept while a video's page is open.
const view = { search: "", column: 1, direction: -1, page: 0 };

function heading(column, at) {
  const sorted = at === view.column, rising = view.direction > 0;
  return {
    title: html("button", { "data-column": at, ...(at > 0 && defined(column.term ?? column.title)) }, column.title, sorted && (rising ? " ↑" : " ↓")),
    class: column.isText ? "text" : undefined,
    "aria-sort": sorted ? (rising ? "ascending" : "descending") : undefined,
  };
}

export function shedNote(history) {
  const shed = history?.total.counts.requests_shed;
  return shed > 0 && `${count(shed)} requests in this range were shed. They count for the node, but are missing from any video's figures.`;
}

export function videoList() {
  const note = html("p", { class: "quiet warning" });
  let videos;
  const change = (changes) => { Object.assign(view, changes); draw(); };
  const rows = html("div", { class: "scroll videos", onclick: sort }), place = html("span", { class: "quiet" });
  const [back, on] = [["Previous", -1], ["Next", 1]].map(([title, step]) => html("button", { onclick: () => change({ page: view.page + step }) }, title));
  const search = html("input", {
    type: "search", value: view.search, placeholder: "Search by path or state", "aria-label": "Search videos",
    oninput: () => change({ search: search.value, page: 0 }),
  });

  function sort(event) {
    const column = Number(event.target.dataset.column);
    if (!COLUMNS[column]) return;
    change({ column, direction: column === view.column ? -view.direction : COLUMNS[column].isText ? 1 : -1, page: 0 });
  }

  function draw() {
    const words = view.search.toLowerCase().split(/\s+/);
    const matches = (video) => words.every((word) => `${nameOf(video)} ${state(video)}`.toLowerCase().includes(word));
    const found = (videos ?? []).filter(matches).sort(comparing(COLUMNS[view.column], view.direction));
    const pages = Math.ceil(found.length / PAGE_ROWS);
    if (videos) view.page = Math.max(0, Math.min(view.page, pages - 1));
    const first = view.page * PAGE_ROWS, shown = found.slice(first, first + PAGE_ROWS);
    back.hidden = on.hidden = pages < 2;
    [back.disabled, on.disabled] = [view.page === 0, view.page >= pages - 1];
    refresh(place, shown.length > 0 && `${count(first + 1)}–${count(first + shown.length)} of ${count(found.length)}`);
    if (!videos) return refresh(rows, quiet("Unknown."));
    if (!videos.length) return refresh(rows, quiet("A video appears once a player asks for its manifest, or reads its file by ranges."));
    if (!found.length) return refresh(rows, quiet(`No video matches “${view.search}”.`));
    refresh(rows, table(COLUMNS.map(heading), shown.map((video) => COLUMNS.map(({ read, show }) => show(read(video), video)))));
  }

  return {
    node: html("section", { class: "card" }, html("div", { class: "bar" }, html("h2", {}, "Videos"), search, html("div", {}, place, back, on)), note, rows),
    show(latest, history) {
      videos = latest;
      refresh(note, shedNote(history));
      draw();
    },
  };
}
