import { choose, chosen } from "./address.js";
import { html, refresh } from "./dom.js";
import { internals } from "./internals.js";
import { labelled, siteKey, siteName } from "./names.js";
import { questions } from "./questions/all.js";
import { siteList, troubleElsewhere } from "./site-list.js";
import { videoList } from "./video-list.js";

const NAMED_SITES = 2;
const LIST_MS_FOR_EACH_VIDEO = 10; // so that a long list is asked for less often

const code = (text) => html("code", {}, text);
const inPlaceOfOrigin = (site, at) => [at > 0 && ", or at ", code(`${site.player_url}/`), " in place of ", code(`${site.origin}/`)];

export function overview(ask) {
  const [answers, sites, list, rest] = [questions(), siteList(), videoList(), internals()];
  const [start, elsewhere, noSuchSite] = [0, 1, 2].map(() => html("p", { class: "notice", hidden: "" }));
  let listed = { due: 0 };

  async function readList(scope) {
    if (performance.now() < listed.due && listed.scope === JSON.stringify(scope)) return listed.videos;
    const videos = labelled((await ask("videos", scope)).videos);
    listed = { videos, scope: JSON.stringify(scope), due: performance.now() + LIST_MS_FOR_EACH_VIDEO * videos.length };
    return videos;
  }

  /** The whole node's figures come first, since they say which sites there are. */
  async function readStats() {
    const { site } = chosen(), ofNode = await ask("stats", { videos: 0 });
    if (!site) return [ofNode, ofNode];
    if (ofNode.sites.map(siteKey).includes(site)) return [await ask("stats", { site, videos: 0 }), ofNode];
    refresh(noSuchSite, "This node has no site ", code(site), ", so the whole node is shown.");
    noSuchSite.hidden = false;
    if (chosen().site === site) choose({ site: "" });
    return [ofNode, ofNode];
  }

  return {
    nodes: [noSuchSite, elsewhere, start, ...answers.nodes, sites.node, list.node, ...rest.nodes],
    skip: { name: "the videos", node: list.search },
    title: () => (chosen().site === "*" ? siteName("") : chosen().site || "Overview"),
    async read() {
      const [stats, ofNode] = await readStats(), { range, site } = chosen();
      if (stats.error) return { stats, ofNode, verdict: stats.verdict };
      const [history, videos] = await Promise.all([ask("history", { range, site }), readList({ range, site })]);
      return { stats, ofNode, history, videos, verdict: stats.verdict };
    },
    show({ stats, ofNode, history, videos } = {}, verdict = stats.verdict) {
      if (chosen().site) noSuchSite.hidden = true;
      refresh(elsewhere, chosen().site && ofNode?.by_site ? troubleElsewhere(ofNode.by_site, verdict) : []);
      elsewhere.hidden = !elsewhere.hasChildNodes();
      start.hidden = !history || history.total.traffic.requests > 0 || stats.traffic.requests > 0;
      if (!start.hidden) {
        refresh(start, "No player has come yet. Point one at ", stats.by_site.slice(0, NAMED_SITES).map(inPlaceOfOrigin),
          ", or send headless viewers with ", code("viewahead replay"), ".");
      }
      answers.show({ verdict, history, videos, viewers: stats?.viewers, pendingBytes: stats?.gauges?.prefetched_pending_bytes, advice: stats?.advice });
      sites.show(stats, history);
      list.show(videos, history);
      rest.show(stats, history);
    },
  };
}
