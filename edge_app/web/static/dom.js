// Elements are built, never parsed, so a path or a user agent can only ever be text.

const present = (children) => children.flat(3).filter((child) => child !== null && child !== undefined && child !== false);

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

/** Changes only what differs, so that the focus, a selection and an open definition outlast it. It copies no listeners. */
export function refresh(node, ...children) {
  const wanted = [...html("div", {}, children).childNodes], held = [...node.childNodes];
  wanted.forEach((child, at) => (held[at] ? patch(held[at], child) : node.append(child)));
  for (const surplus of held.slice(wanted.length)) surplus.remove();
}

function patch(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName || node.nodeType === Node.TEXT_NODE) return node.replaceWith(wanted);
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  refresh(node, ...wanted.childNodes);
}

/** A column of text. The others hold numbers. */
export const text = (title) => ({ title, class: "text" });

export function table(columns, rows) {
  const kinds = columns.map((column) => (column.title === undefined || column instanceof Node ? { title: column } : column));
  return html("table", {},
    html("thead", {}, html("tr", {}, kinds.map(({ title, ...attributes }) => html("th", { scope: "col", ...attributes }, title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell, at) => html("td", { class: kinds[at].class }, cell))))));
}

export const legend = (entries) =>
  entries.map(([colour, label]) => html("span", {}, html("i", { class: `c${colour}` }), label));
