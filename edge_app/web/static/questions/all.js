import { html } from "../dom.js";
import { advice } from "./advice.js";
import { hitting } from "./hitting.js";
import { prefetching } from "./prefetching.js";
import { speed } from "./speed.js";
import { working } from "./working.js";

/** The sums over a range. Where no observer was running, they are unknown rather than 0. */
export const totalOf = (history) => (history?.total.seconds ? history.total : undefined);

/** An operator's five questions, for a node or a video. Of the figures shown, only the verdict must be known. */
export function questions() {
  const [first, ...middle] = [working(), hitting(), speed(), prefetching()], last = advice();
  return {
    nodes: [first.node, html("div", { class: "panels" }, middle.map((each) => each.node)), last.node],
    show(figures) {
      for (const each of [first, ...middle, last]) each.show({ ...figures, total: totalOf(figures.history) });
    },
  };
}
