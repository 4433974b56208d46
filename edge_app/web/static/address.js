// All that the reader has chosen stands in the address, as in #/videos/ID?range=1h, so that it can be shared or reloaded.

export const RANGES = { "5m": "5 min", "1h": "1 hour", "6h": "6 hours", "1d": "1 day" };
const DEFAULTS = { range: "5m", site: "", search: "", sort: "-viewers", page: "1", at: "" };

export const currentPath = () => location.hash.slice(1).split("?")[0] || "/";

export function chosen() {
  const given = new URLSearchParams(location.hash.split("?")[1]);
  if (!Object.hasOwn(RANGES, given.get("range"))) given.delete("range");
  return Object.fromEntries(Object.entries(DEFAULTS).map(([name, usual]) => [name, given.get(name) ?? usual]));
}

/** The address of a page, with the choices made so far. */
export function addressOf(path, changes = {}) {
  const unusual = Object.entries({ ...chosen(), ...changes }).filter(([name, value]) => String(value) !== DEFAULTS[name]);
  return `#${path}${unusual.length ? "?" : ""}${new URLSearchParams(unusual)}`;
}

/** A moment belongs to one video. */
export const overviewAddress = (changes) => addressOf("/", { at: "", ...changes });

export const choose = (changes) => history.replaceState(null, "", addressOf(currentPath(), changes));
