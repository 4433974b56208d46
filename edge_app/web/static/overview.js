import { html, refresh } from "./dom.js";
import { internals } from "./internals.js";
import { questions } from "./questions/all.js";
import { siteList } from "./site-list.js";
import { videoList } from "./video-list.js";

const NAMED_SITES = 2;
const LIST_MS_FOR_EACH_VIDEO = 10; // so that a long list is asked for less often

const code = (text) => html("code", {}, text);
const inPlaceOfOrigin = (site, at) => [at > 0 && ", or at ", code(`${site.player_url}/`), " in place of ", code(`${site.origin}/`)];

/** `chosen` holds the range and the site, and `choose` changes them. */
export function overview(ask, chosen, choose) {
  const [answers, sites, list, rest] = [questions(), siteList(choose), videoList(), internals()];
  const start = html("p", { class: "notice", hidden: "" });
  let listed = { due: 0 };

  async function readList(scope) {
    if (performance.now() < listed.due && listed.scope === JSON.stringify(scope)) return listed.videos;
    const { videos } = await ask("videos", scope);
    listed = { videos, scope: JSON.stringify(scope), due: performance.now() + LIST_MS_FOR_EACH_VIDEO * videos.length };
    return videos;
  }

  return {
    nodes: [start, ...answers.nodes, sites.node, list.node, ...rest.nodes],
    async read() {
      const scope = { ...chosen }, stats = await ask("stats", { site: scope.site, videos: 0 });
      if (stats.error) return { stats };
      const [history, videos] = await Promise.all([ask("history", scope), readList(scope)]);
      return { stats, history, videos };
    },
    show({ stats, history, videos } = {}, verdict = stats.verdict) {
      start.hidden = !history || history.total.traffic.requests > 0 || stats.traffic.requests > 0;
      if (!start.hidden) {
        refresh(start, "No player has come yet. Point one at ", stats.by_site.slice(0, NAMED_SITES).map(inPlaceOfOrigin),
          ", or send headless viewers with ", code("viewahead replay"), ".");
      }
      answers.show({ verdict, history, viewers: stats?.viewers, pendingBytes: stats?.gauges?.prefetched_pending_bytes, advice: stats?.advice });
      sites.show(stats, history);
      list.show(videos, history);
      rest.show(stats, history);
    },
  };
}
