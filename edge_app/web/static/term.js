// A figure's name shows its definition on hover, focus or touch.

import { DEFINITIONS } from "./definitions.js";
import { html, quiet } from "./dom.js";
import { UNKNOWN } from "./format.js";

const MARGIN = 8;
const tooltip = document.querySelector("#definition");

export const defined = (name) => ({ "data-term": name, "aria-description": DEFINITIONS[name] });
export const term = (name, label = name) => html("span", { class: "term", tabindex: 0, ...defined(name) }, label);

export const headline = (name, value, note) => html("div", { class: "headline", "data-figure": name },
  term(name), html("strong", { class: value === UNKNOWN ? "unknown" : undefined }, value === UNKNOWN ? "unknown" : value), quiet(note));

function showDefinition(target) {
  const named = target?.closest?.("[data-term]");
  tooltip.hidden = !named;
  if (!named) return;
  tooltip.textContent = DEFINITIONS[named.dataset.term];
  const { left, top, bottom } = named.getBoundingClientRect(), { offsetWidth: width, offsetHeight: height } = tooltip;
  const fitsAbove = top > height + 2 * MARGIN; // where it does not hide the figure
  tooltip.style.left = `${Math.max(MARGIN, Math.min(left, document.documentElement.clientWidth - width - MARGIN))}px`;
  tooltip.style.top = `${scrollY + (fitsAbove ? top - height - MARGIN : bottom + MARGIN)}px`;
}

for (const kind of ["pointerover", "focusin"]) addEventListener(kind, (event) => showDefinition(event.target));
for (const kind of ["focusout", "hashchange"]) addEventListener(kind, () => showDefinition(null));
addEventListener("keydown", (event) => event.key === "Escape" && showDefinition(null));
