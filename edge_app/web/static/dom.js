// Elements are built, never parsed, so a path or a user agent can only ever be text.

const MOST_NARROW_COLUMNS = 6; // where one of text counts twice

const present = (children) => children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), ...children);
export const quiet = (...children) => html("p", { class: "quiet" }, ...children);

/** What stands between backticks is set as code. */
export const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));

/** Changes only what differs, so that the focus, a selection and an open definition outlast it. It copies no listeners.
 * Each item of a list has a `data-key`, and keeps its element wherever it moves. */
export function refresh(node, ...children) {
  const held = byKey(node);
  const wanted = [...byKey(html("div", {}, children))].map(([key, child]) => (held.has(key) ? patched(held.get(key), child) : child));
  const kept = new Set(wanted);
  for (const child of held.values()) if (!kept.has(child)) child.remove();
  let next = node.firstChild;
  for (const child of wanted) {
    // An element that is moved loses the focus, so the others move around that one.
    if (child === next || child.contains(document.activeElement)) next = child.nextSibling;
    else node.insertBefore(child, next);
  }
}

/** A node's children. Those of one tag and key are numbered. */
function byKey(node) {
  const seen = new Map();
  return new Map([...node.childNodes].map((child) => {
    const key = `${child.nodeName} ${child.dataset?.key}`;
    seen.set(key, (seen.get(key) ?? 0) + 1);
    return [`${key} ${seen.get(key)}`, child];
  }));
}

function patched(node, wanted) {
  if (node.isEqualNode(wanted)) return node;
  if (node.nodeType === Node.TEXT_NODE) return wanted;
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  refresh(node, ...wanted.childNodes);
  return node;
}

/** A column of text. The others hold numbers. */
export const text = (title) => ({ title, class: "text" });

/** Rows that come, go or move need `keys`. On a narrow screen, a table of many columns has each cell under its column's name. */
export function table(columns, rows, keys = []) {
  const kinds = columns.map((column) => (column.title === undefined || column instanceof Node ? { title: column } : column));
  const labels = kinds.map(({ title }) => title.textContent ?? title);
  const isWide = kinds.length + kinds.filter((kind) => kind.class === "text").length > MOST_NARROW_COLUMNS;
  const cell = (content, at) => html("td", { class: kinds[at].class, "data-label": labels[at] }, content);
  return html("table", { class: isWide ? "wide" : undefined },
    html("thead", {}, html("tr", {}, kinds.map(({ title, ...attributes }) => html("th", { scope: "col", ...attributes }, title)))),
    html("tbody", {}, rows.map((row, at) => html("tr", { "data-key": keys[at] }, row.map(cell)))));
}

export const legend = (entries) =>
  entries.map(([colour, label]) => html("span", {}, html("i", { class: `c${colour}` }), label));
