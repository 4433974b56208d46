import { monotonic } from "./origin-clock.js";
import { request } from "./request.js";

const LIVE_BUNDLE_TRIES = 5; // an edge, too, refuses the bundle of a live segment that it does not know yet

function indexOf(bytes, pattern, from) {
  for (let at = bytes.indexOf(pattern[0], from); at >= 0; at = bytes.indexOf(pattern[0], at + 1)) {
    if (pattern.every((byte, offset) => bytes[at + offset] === byte)) return at;
  }
  return -1;
}

/** One viewer's requests. CMCD goes in the query, since a header would cost a preflight for every URL. */
export class Network {
  session = crypto.randomUUID();
  /** Told with each request if set. */
  pose = null;
  #bundlesRefused = false; #refusals = 0;

  #fetch(url, range, priority = "low") {
    const pose = this.pose ? `,viewahead-pose="${this.pose.yaw.toFixed(1)},${this.pose.pitch.toFixed(1)}"` : "";
    const told = `${url}${url.includes("?") ? "&" : "?"}CMCD=${encodeURIComponent(`sid="${this.session}"${pose}`)}`;
    // The browser's cache could never be hit, as the session is in the URL; writing to it only takes time.
    return request(told, { cache: "no-store", priority, headers: range ? { Range: `bytes=${range}` } : {} });
  }

  async document(url) {
    const sent = monotonic();
    const { reply, bytes } = await request(url, { cache: "no-cache" });
    const takesPoses = /\bpose\b/.test(reply.headers.get("Viewahead-Reports"));
    return { sent, received: monotonic(), date: reply.headers.get("Date"), takesPoses, text: new TextDecoder().decode(bytes), url: reply.url };
  }

  /** `hit` is null where the server does not say. */
  async get({ url, range }, priority) {
    const { reply, bytes } = await this.#fetch(url, range, priority), cache = reply.headers.get("X-Cache");
    return { bytes, hit: cache === null ? null : /hit/i.test(cache) };
  }

  /** Many tiles by one request. Gives each address's bytes, or nothing where it has to be fetched alone. */
  async bundle(manifestUrl, time, qualities, addresses, isLive) {
    if (this.#bundlesRefused) return [];
    const { origin, pathname, search } = new URL(manifestUrl), query = new URL(addresses[0].url).search.slice(1);
    let wanted = `time=${time.toFixed(3)}&qualities=${qualities}`;
    if (query) wanted += `&query=${encodeURIComponent(query)}`;
    if (search) wanted += `&manifest_query=${encodeURIComponent(search.slice(1))}`;
    const { reply, bytes, isOutage } = await this.#fetch(`${origin}/_viewahead/segment${pathname}?${wanted}`).catch((failure) => failure);
    if (isOutage) return [];
    const boundary = /^multipart\/mixed; boundary=(\w+)$/.exec(reply?.headers.get("Content-Type"))?.[1];
    this.#refusals = boundary ? 0 : this.#refusals + 1;
    this.#bundlesRefused = this.#refusals >= (isLive ? LIVE_BUNDLE_TRIES : 1);
    const parts = boundary ? split(bytes, boundary) : [];
    // If the origin gave the edge another manifest than ours, each bundle would be wasted.
    if (parts.some(({ location }, at) => origin + location !== addresses[at]?.url)) this.#bundlesRefused = true;
    return addresses.map(({ url }, at) => (parts[at]?.bytes.length && origin + parts[at].location === url ? parts[at].bytes : null));
  }
}

function split(bytes, boundary) {
  const [mark, blank] = [`\r\n--${boundary}`, "\r\n\r\n"].map((text) => new TextEncoder().encode(text)), parts = [];
  for (let at = indexOf(bytes, mark, 0), end; at >= 0 && (end = indexOf(bytes, mark, at + 1)) >= 0; at = end) {
    const body = indexOf(bytes, blank, at), headers = new TextDecoder().decode(bytes.subarray(at, body));
    parts.push({ location: /Content-Location: (\S+)/.exec(headers)?.[1], bytes: bytes.subarray(body + blank.length, end) });
  }
  return parts;
}
