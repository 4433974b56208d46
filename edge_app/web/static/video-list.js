import { choose, chosen } from "./address.js";
import { html, quiet, refresh, table, withCode } from "./dom.js";
import { bytes, count, milliseconds, percent } from "./format.js";
import { finder, videoLink } from "./names.js";
import { defined } from "./term.js";

const PAGE_ROWS = 20;

const state = (video) => video.not_prefetched?.split(":")[0] ?? (video.viewers ? "prefetching" : "idle");
const stateCell = (word, video) => html("span", { class: video.needs_attention ? "warning" : "quiet", title: video.not_prefetched ?? undefined }, word);
const failures = (value) => html("span", { class: value ? "critical" : undefined }, count(value));

const COLUMNS = [
  { title: "Video", read: (video) => video.label, show: (label, video) => videoLink(video.id, label), isText: true },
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
    return order || other.traffic.requests - one.traffic.requests || collator.compare(one.label, other.label);
  };
}

/** As the address has it, where a minus sign before it means falling. */
const sortName = (column) => column.title.toLowerCase().replaceAll(" ", "_");

function chosenOrder() {
  const { sort } = chosen(), column = COLUMNS.find((each) => sortName(each) === sort.replace(/^-/, ""));
  return column ? { column, direction: sort.startsWith("-") ? -1 : 1 } : { column: COLUMNS[1], direction: -1 };
}

function heading(column, at) {
  const order = chosenOrder(), isSorted = column === order.column;
  const wouldRise = isSorted ? order.direction < 0 : column.isText;
  return {
    title: html("button", { value: `${wouldRise ? "" : "-"}${sortName(column)}`, ...(at > 0 && defined(column.term ?? column.title)) }, column.title),
    class: column.isText ? "text" : undefined,
    "aria-sort": isSorted ? (order.direction > 0 ? "ascending" : "descending") : undefined,
  };
}

export function shedNote(history) {
  const shed = history?.total.counts.requests_shed;
  return shed > 0 && `${count(shed)} requests in this range were shed. They count for the node, but are missing from any video's figures.`;
}

function droppedNote(history) {
  const dropped = history?.total.counts.videos_dropped;
  return dropped > 0 && withCode(`${count(dropped)} ${dropped === 1 ? "video was" : "videos were"} forgotten in this range, `
    + "to make room for others. Raise `--max-videos` to keep more.");
}

export function videoList() {
  let videos, places = new Map(), page = 1, pages = 1;
  const note = quiet(), place = html("span", { class: "quiet" });
  const rows = html("div", { class: "scroll videos", onclick: ({ target }) => target.value && change({ sort: target.value, page: 1 }) });
  const [back, on] = [["Previous", -1], ["Next", 1]].map(([title, step]) =>
    html("button", { onclick: () => change({ page: withinPages(page + step) }) }, title));
  const search = html("input", {
    type: "search", value: chosen().search, placeholder: "Search by path or state", "aria-label": "Search videos",
    oninput: () => change({ search: search.value, page: 1 }),
  });
  const withinPages = (number) => Math.max(1, Math.min(number, pages));

  function change(choices) {
    choose(choices);
    draw();
  }

  /** With `holdStill`, the videos keep their places, and new ones come last. */
  function found(holdStill) {
    const { column, direction } = chosenOrder(), finds = finder(search.value);
    const sorted = (videos ?? []).filter((video) => finds(`${video.label} ${state(video)}`)).sort(comparing(column, direction));
    const placeOf = (video) => places.get(video.id) ?? places.size;
    if (holdStill) sorted.sort((one, other) => placeOf(one) - placeOf(other));
    places = new Map(sorted.map((video, at) => [video.id, at]));
    return sorted;
  }

  function draw(holdStill = false) {
    const all = found(holdStill);
    pages = Math.ceil(all.length / PAGE_ROWS);
    page = withinPages(parseInt(chosen().page, 10) || 1);
    const first = (page - 1) * PAGE_ROWS, shown = all.slice(first, first + PAGE_ROWS);
    back.hidden = on.hidden = pages < 2;
    back.setAttribute("aria-disabled", page === 1); // one that is truly disabled would lose the focus
    on.setAttribute("aria-disabled", page === pages);
    refresh(place, shown.length > 0 && `${count(first + 1)}–${count(first + shown.length)} of ${count(all.length)}`);
    if (!videos) return refresh(rows, quiet("Unknown."));
    if (!videos.length) return refresh(rows, quiet("A video appears once a player asks for its manifest, or reads its file by ranges."));
    if (!all.length) return refresh(rows, quiet(`No video matches “${search.value}”.`));
    const cells = (video) => COLUMNS.map(({ read, show }) => show(read(video), video));
    refresh(rows, table(COLUMNS.map(heading), shown.map(cells), shown.map((video) => video.id)));
  }

  return {
    node: html("section", { class: "card" }, html("div", { class: "bar" }, html("h2", {}, "Videos"), search, html("div", {}, place, back, on)), note, rows),
    search,
    show(latest, history) {
      videos = latest;
      refresh(note, html("span", { class: "warning" }, shedNote(history)), " ", droppedNote(history));
      draw(Boolean(rows.querySelector("tbody:hover, tbody :focus-visible"))); // the reader is aiming at a row
    },
  };
}
