import { card, html, refresh } from "../dom.js";

/** A question, answered by two headlines, a chart and a table. Both functions are given the page's figures. */
export function panel(question, headlines, chart, details) {
  const [top, bottom] = [html("div", { class: "headlines" }), html("div", { class: "scroll" })];
  return {
    node: card(question, top, chart.node, bottom),
    show(figures) {
      refresh(top, headlines(figures));
      refresh(bottom, details(figures));
      chart.draw(figures.history);
    },
  };
}
