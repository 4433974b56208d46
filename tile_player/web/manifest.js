// A tiled manifest as Periods, each with its tiles in reading order and each tile's tracks from the lowest quality up.

import { readDate } from "./origin-clock.js";
import { readSuperResolutionTracks } from "./super_resolution/manifest-tracks.js";
import { UserError } from "./user-error.js";
import { middleOf, ticksOf, Timeline } from "./timeline.js";
import { Video } from "./video.js";

const SRD = "urn:mpeg:dash:srd:2014";
const TRICK_MODE = "http://dashif.org/guidelines/trickmode";
const OURS = "urn:viewahead:2026:";

const children = (element, name) => [...element.children].filter((child) => child.localName === name);
const inherited = (elements, name) => elements.find((element) => element.hasAttribute(name))?.getAttribute(name);

function seconds(text) {
  const parts = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$/.exec(text?.trim() ?? "");
  return parts ? [365 * 86400, 30 * 86400, 86400, 3600, 60, 1].reduce((sum, unit, at) => sum + unit * Number(parts[at + 1] ?? 0), 0) : null;
}

/** `earlier` has the Periods of a live manifest's version before this one. */
export function readManifest(text, url, earlier = []) {
  const root = new DOMParser().parseFromString(text.trim(), "application/xml").documentElement;
  if (root.localName !== "MPD" || root.querySelector("parsererror")) throw new UserError(`${url} is not a DASH manifest.`);
  const dynamic = root.getAttribute("type") === "dynamic" ? readDynamic(root, url) : null;
  const spans = readSpans(root, dynamic, earlier);
  const readAll = (offset) => spans.map(({ element, start, end }) => readPeriod(element, root, url, start + offset, end + offset));
  const stated = readAll(0), offset = dynamic ? 0 : offsetFrom(earlier, stated), all = offset ? readAll(offset) : stated;
  // A live stream waits out a Period with no tiles, such as an advert.
  const periods = all.filter(Boolean), isLive = dynamic || earlier.length;
  if (!spans.length) throw new UserError("The manifest lists no segments.");
  if (!periods.length || (!isLive && periods.length < all.length)) throw new UserError("This video has no tiles. Make a tiled one with `viewahead prepare`.");
  const video = new Video({ url, periods, dynamic, offset });
  if (!dynamic && !video.segmentAt(0)) throw new UserError("The manifest lists no segments.");
  return video;
}

/** The static manifest that ends a broadcast may count from its own first segment. This puts it back in the broadcast's time. */
function offsetFrom(earlier, periods) {
  const track = (period) => period.tiles[0].tracks[0], file = (period) => track(period).initialization?.url.split("?")[0];
  for (const identity of [(period) => period.id, file]) {
    for (const period of periods.filter((each) => each && identity(each)).reverse()) {
      const same = earlier.findLast((each) => identity(each) === identity(period));
      if (same) return track(same).shift - track(period).shift;
    }
  }
  return 0;
}

function readDynamic(root, url) {
  const span = (name) => seconds(root.getAttribute(name)), location = children(root, "Location")[0]?.textContent.trim();
  const availabilityStart = readDate(root.getAttribute("availabilityStartTime"));
  if (Number.isNaN(availabilityStart)) throw new UserError("This live manifest has no valid availabilityStartTime, so its segments cannot be timed.");
  return {
    availabilityStart, publishTime: readDate(root.getAttribute("publishTime")), duration: span("mediaPresentationDuration") ?? Infinity,
    updatePeriod: span("minimumUpdatePeriod") ?? Infinity, depth: span("timeShiftBufferDepth") ?? Infinity,
    suggestedDelay: span("suggestedPresentationDelay") ?? 0, location: location ? new URL(location, url).href : null,
    utcTimings: children(root, "UTCTiming").map((each) => ({ scheme: each.getAttribute("schemeIdUri"), value: each.getAttribute("value") ?? "" })),
  };
}

/** Each Period's element, start and end. */
function readSpans(root, dynamic, earlier) {
  const elements = children(root, "Period"), spans = [], known = (element) => earlier.find(({ id }) => id && id === element.id)?.start;
  for (const [at, element] of elements.entries()) {
    const start = seconds(element.getAttribute("start")) ?? spans.at(-1)?.end ?? (dynamic && known(element)) ?? 0;
    if (start === Infinity) continue; // announced, but with no start yet
    const following = seconds(at + 1 < elements.length ? elements[at + 1].getAttribute("start") : root.getAttribute("mediaPresentationDuration"));
    spans.push({ element, start, end: following ?? start + (seconds(element.getAttribute("duration")) ?? (dynamic ? Infinity : 0)) });
  }
  return spans;
}

function readPeriod(element, root, url, start, end) {
  if (!element.querySelector(`[schemeIdUri="${SRD}"]`)) return null;
  const period = { id: element.id, start, end, tiles: [], audio: null, parts: {}, halfTracks: {} }, regions = new Map(), timelines = new Map(), sounds = [];
  for (const set of children(element, "AdaptationSet")) {
    if ([...set.children].some((child) => child.getAttribute("schemeIdUri") === TRICK_MODE)) continue;
    for (const representation of children(set, "Representation")) {
      const levels = [representation, set, element, root];
      const srd = levels.slice(0, 2).flatMap((level) => [...level.children]).find((child) => child.getAttribute("schemeIdUri") === SRD);
      const region = srd?.getAttribute("value").split(",").map(Number).slice(1, 7);
      const part = children(set, "EssentialProperty").find((each) => each.getAttribute("schemeIdUri")?.startsWith(OURS));
      if (part) {
        const track = readTrack(levels, url, period, timelines), name = part.getAttribute("schemeIdUri").slice(OURS.length), value = part.getAttribute("value");
        if (name === "half-size-tile") (period.halfTracks[Number(value)] ??= []).push(track);
        else period.parts[name] = { track, value, entries: [...part.children] };
      } else if (region?.[2] > 0) {
        const key = String(region.slice(0, 4));
        if (!regions.has(key)) regions.set(key, { region, tracks: [] });
        regions.get(key).tracks.push(readTrack(levels, url, period, timelines));
      } else if (inherited(levels, "mimeType")?.startsWith("audio/")) {
        sounds.push(levels);
      }
    }
  }
  const sound = sounds.find(([, set]) => children(set, "Role").some((role) => role.getAttribute("value") === "main")) ?? sounds[0];
  if (sound) period.audio = readTrack(sound, url, period, timelines);
  const all = [...regions.values()];
  if (!all.length) return null;
  const [width, height] = [0, 1].map((axis) => all.find(({ region }) => region[4 + axis])?.region[4 + axis]
    ?? Math.max(...all.map(({ region }) => region[axis] + region[2 + axis])));
  const tiles = all.map(({ region, tracks }) => ({
    x: region[0] / width, y: region[1] / height, width: region[2] / width, height: region[3] / height,
    area: region.slice(0, 4), tracks: tracks.sort((a, b) => a.bandwidth - b.bandwidth),
  })).sort((a, b) => a.y - b.y || a.x - b.x);
  period.tiles = tiles.filter((tile) => tiles.length === 1 || tile.width * tile.height < 1);
  period.qualities = Math.max(...period.tiles.map((tile) => tile.tracks.length));
  Object.assign(period, listedByAll(period.tiles.flatMap((tile) => tile.tracks).map((track) => track.times)));
  const [tile] = period.tiles, best = tile.tracks.at(-1);
  period.size = [Math.round(best.width / tile.width) || width, Math.round(best.height / tile.height) || height];
  period.smallTracks = readSuperResolutionTracks(period);
  /** What is fetched and decoded: the tiles, the tiny picture, and each tile at half size. */
  period.sources = [...period.tiles, ...(period.smallTracks ? [period.smallTracks, ...period.smallTracks.halves] : [])];
  return period;
}

/**
 * The segments that every track has: those of `times`, from `firstIndex` on.
 * A packager may write its manifest, or be stopped, when only some tracks have their next segment.
 */
function listedByAll(timelines) {
  const empty = timelines.find((each) => !each.length);
  if (empty) return { times: empty, firstIndex: 0 };
  const times = timelines.reduce((a, b) => (b.end < a.end ? b : a));
  return { times, firstIndex: Math.max(...timelines.map((each) => times.indexAt(middleOf(each.at(0))))) };
}

function readTrack(levels, manifestUrl, period, timelines) {
  const base = levels.reduceRight((outer, level) => new URL(children(level, "BaseURL")[0]?.textContent.trim() ?? "", outer).href, manifestUrl);
  const [templates, lists] = ["SegmentTemplate", "SegmentList"].map((name) => levels.flatMap((level) => children(level, name)));
  const source = templates.length ? templates : lists, nested = (name) => source.map((each) => children(each, name)).find((found) => found.length) ?? [];
  if (!source.length) throw new UserError("This player needs a manifest with a SegmentTemplate or a SegmentList.");
  const [id, bandwidth] = [inherited(levels, "id"), Number(inherited(levels, "bandwidth"))];
  const locate = (pattern, more = {}) => new URL(pattern.replace(/\$(\w*)(?:%0(\d+)d)?\$/g, (_, name, digits) =>
    String({ "": "$", RepresentationID: id, Bandwidth: bandwidth, ...more }[name]).padStart(digits ?? 0, "0")), base).href;
  const listed = (entry, url, range) => ({ url: new URL(entry.getAttribute(url) ?? "", base).href, range: entry.getAttribute(range) });
  const offset = ticksOf(inherited(source, "presentationTimeOffset") ?? 0);
  const [timescale, duration, first, last] = Object.entries({ timescale: 1, duration: 0, startNumber: 1, endNumber: Infinity })
    .map(([name, usual]) => Number(inherited(source, name) ?? usual));
  const entries = nested("SegmentURL"), [timeline] = nested("SegmentTimeline"), [initialization] = nested("Initialization");
  const count = entries.length || last - first + 1, key = timeline ?? `${timescale} ${offset} ${duration} ${count}`;
  if (!timelines.has(key)) {
    const runs = timeline ? children(timeline, "S").map(readRun) : [{ t: offset, d: duration || (period.end - period.start) * timescale, r: -1 }];
    timelines.set(key, new Timeline(runs, timescale, offset, period, count));
  }
  const times = timelines.get(key), pattern = inherited(source, "initialization");
  if (!pattern && !initialization && !inherited(levels, "mimeType")?.startsWith("application/")) throw new UserError("This player needs each track to have an initialization segment.");
  const address = (index) => (entries.length ? listed(entries[index], "media", "mediaRange")
    : { url: locate(inherited(source, "media"), { Number: times.at(index).number ?? first + index, Time: times.at(index).ticks }) });
  return {
    bandwidth, times, codecs: inherited(levels, "codecs") ?? "", dependent: Boolean(inherited(levels, "dependencyId")),
    width: Number(inherited(levels, "width")), height: Number(inherited(levels, "height")),
    frameRate: inherited(levels, "frameRate")?.split("/").reduce((rate, part) => rate / part) * 1,
    shift: period.start - Number(offset) / timescale,
    initialization: pattern ? { url: locate(pattern) } : initialization && listed(initialization, "sourceURL", "range"),
    address,
    /** By its time, since a segment's index can differ from track to track. */
    addressOf: (segment) => address(Math.max(0, times.indexAt(middleOf(segment)))),
  };
}

function readRun(entry) {
  return { t: entry.getAttribute("t"), d: entry.getAttribute("d"), r: entry.getAttribute("r"), n: entry.getAttribute("n") };
}
