import { overview } from "./overview.js";
import { videoPage } from "./video.js";
import { viewerPage } from "./viewer.js";

const [main, state, trouble, origin] = ["main", "#state", "#trouble", "#origin"].map((name) => document.querySelector(name));
const ADVICE = {
  401: "The admin token was refused. Reload the page and give it as the password.",
  404: "The edge no longer knows this one: viewers are forgotten after a minute of silence. Go back for those it has.",
  503: "The observer does not answer, so there are no new figures. Players are still served. If this lasts, see logs/observer.log in the state folder.",
};
const GONE = "The edge does not answer. Check that `viewahead serve` is running; this page keeps trying.";
let page, timer, turn = 0;

async function ask(path) {
  // Built anew, since a browser refuses to fetch relative to an address that holds a password.
  const reply = await fetch(new URL(`api/${path}`, location.origin + location.pathname), { signal: AbortSignal.timeout(5000) });
  if (!reply.ok) throw Object.assign(new Error(reply.statusText), { status: reply.status });
  return reply.json();
}

function show(label, well, advice = "") {
  if (state.textContent !== label) state.textContent = label;
  if (trouble.textContent !== advice) trouble.textContent = advice;
  state.className = `pill ${well ? "good" : "bad"}`;
  trouble.hidden = !advice;
}

async function update() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const stats = await ask("stats"), down = stats.processes.filter((each) => !each.up);
    origin.textContent = `in front of ${stats.origin}`;
    await page.update(stats);
    main.classList.remove("stale");
    const advice = down.map((each) => `${each.name} is ${each.state}: see logs/${each.name}.log in the state folder.`);
    show(down.length ? "Degraded" : "Live", !down.length, advice.join(" "));
  } catch (error) {
    main.classList.add("stale");
    show(error.status === 404 ? "Live" : error.status ? "Degraded" : "Unreachable", error.status === 404, ADVICE[error.status] ?? GONE);
  }
  if (mine === turn && !document.hidden) timer = setTimeout(update, page.interval ?? 2000);
}

function route(event) {
  const [, video, viewer] = location.hash.match(/^#\/videos\/(\w+)(?:\/(\w+))?$/) ?? [];
  page = viewer ? viewerPage(ask, video, viewer) : video ? videoPage(ask, video) : overview(ask, update);
  main.replaceChildren(...page.nodes);
  if (event) main.focus({ preventScroll: true });
  update();
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", update);
route();
