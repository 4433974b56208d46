import { monotonic } from "./origin-clock.js";
import { UserError } from "./user-error.js";

const TIMEOUT_MS = 10000;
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
    return fetch(told, { cache: "no-store", priority, headers: range ? { Range: `bytes=${range}` } : {}, signal: AbortSignal.timeout(TIMEOUT_MS) });
  }

  async document(url) {
    const sent = monotonic();
    const reply = await fetch(url, { cache: "no-cache", signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
      throw new UserError(`${url} cannot be reached. Check the address, and that its server allows this site by CORS.`);
    });
    if (!reply.ok) throw new UserError(`${url} answered ${reply.status}. Check the address.`);
    const takesPoses = /\bpose\b/.test(reply.headers.get("Viewahead-Reports"));
    return { sent, received: monotonic(), date: reply.headers.get("Date"), takesPoses, text: await reply.text(), url: reply.url };
  }

  /** `hit` is null where the server does not say. */
  async get({ url, range }, priority) {
    const reply = await this.#fetch(url, range, priority), cache = reply.headers.get("X-Cache");
    if (!reply.ok) throw Object.assign(new Error(`${url} answered ${reply.status}`), { status: reply.status });
    return { bytes: new Uint8Array(await reply.arrayBuffer()), hit: cache === null ? null : /hit/i.test(cache) };
  }

  /** Many tiles by one request. Gives each address's bytes, or nothing where it has to be fetched alone. */
  async bundle(manifestUrl, time, qualities, addresses, isLive) {
    if (this.#bundlesRefused) return [];
    const { origin, pathname, search } = new URL(manifestUrl), query = new URL(addresses[0].url).search.slice(1);
    let reply;
    try {
      let wanted = `time=${time.toFixed(3)}&qualities=${qualities}`;
      if (query) wanted += `&query=${encodeURIComponent(query)}`;
      if (search) wanted += `&manifest_query=${encodeURIComponent(search.slice(1))}`;
      reply = await this.#fetch(`${origin}/_viewahead/segment${pathname}?${wanted}`);
      const boundary = /^multipart\/mixed; boundary=(\w+)$/.exec(reply.headers.get("Content-Type"))?.[1];
      this.#refusals = boundary || reply.status === 503 ? 0 : this.#refusals + 1;
      this.#bundlesRefused = this.#refusals >= (isLive ? LIVE_BUNDLE_TRIES : 1);
      const parts = boundary ? split(new Uint8Array(await reply.arrayBuffer()), boundary) : [];
      // If the origin gave the edge another manifest than ours, each bundle would be wasted.
      if (parts.some(({ location }, at) => origin + location !== addresses[at]?.url)) this.#bundlesRefused = true;
      return addresses.map(({ url }, at) => (parts[at]?.bytes.length && origin + parts[at].location === url ? parts[at].bytes : null));
    } catch (error) {
      // A reply that breaks off tells of one bad tile, not of a server without bundles.
      this.#bundlesRefused = !isLive && !reply && error.name !== "TimeoutError";
      return [];
    }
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
