// Elements are built, never parsed, so a path or a user agent can only ever be text.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter((child) => child !== null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), ...children);
export const quiet = (...children) => html("p", { class: "quiet" }, ...children);
export const figure = (title, value, note) => card(title, html("strong", {}, value), quiet(note));

/** Replaces the content, keeping the keyboard's place and any selected text. */
export function refresh(node, ...children) {
  const selection = getSelection();
  if (!selection.isCollapsed && node.contains(selection.anchorNode)) return;
  const focused = node.contains(document.activeElement) && document.activeElement.getAttribute("href");
  node.replaceChildren(...children.flat());
  if (focused) [...node.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

/** A title that starts with a space is a column of text; the others hold numbers. */
export function table(titles, rows) {
  const kind = (column) => ({ class: titles[column].startsWith(" ") ? "text" : "" });
  return html("table", {},
    html("thead", {}, html("tr", {}, titles.map((title, column) => html("th", { scope: "col", ...kind(column) }, title.trim())))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell, column) => html("td", kind(column), cell))))));
}

export const legend = (entries) =>
  entries.map(([colour, text]) => html("span", {}, html("i", { class: `c${colour}` }), text));
