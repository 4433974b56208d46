// The time by the origin's clock, which says what a live stream has published. The device's clock may be far off.

const SYNC_EVERY = 600, SLEPT = 2; // seconds
const TIMEOUT_MS = 2000;
const SCHEME = /^urn:mpeg:dash:utc:(direct|http-iso|http-xsdate|http-head):201[24]$/;

export const monotonic = () => performance.now() / 1000;

/** Seconds since 1970, or NaN. Without a zone it is UTC, and some packagers leave out leading zeros. */
export function readDate(text) {
  const parts = /^(\d{4})-(\d\d?)-(\d\d?)T(\d\d?):(\d\d?):(\d\d?(?:[.,]\d+)?)(?:Z|([+-])(\d\d):?(\d\d)?)?$/.exec(text?.trim() ?? "");
  if (!parts) return NaN;
  const [, year, month, day, hour, minute, second, sign, zoneHours = 0, zoneMinutes = 0] = parts;
  const zone = (sign === "-" ? -1 : 1) * (3600 * zoneHours + 60 * zoneMinutes);
  return Date.UTC(year, month - 1, day, hour, minute) / 1000 + Number(second.replace(",", ".")) - zone;
}

/** A reading says that the time, when the reply was `received`, was at least `time` and at most `spread` later. */
const reading = (time, whole, { sent, received }) => (Number.isFinite(time) ? { time, received, spread: received - sent + (whole ? 1 : 0) } : null);
const fromText = (text, exchange) => reading(readDate(text), !/[.,]/.test(text), exchange);
const fromHeader = (date, exchange) => reading(Date.parse(date) / 1000, true, exchange);

async function askServer(address, base, head) {
  try {
    const sent = monotonic();
    const reply = await fetch(new URL(address, base), { method: head ? "HEAD" : "GET", cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    const exchange = { sent, received: monotonic() };
    if (!reply.ok) return null;
    return head ? fromHeader(reply.headers.get("Date"), exchange) : fromText(await reply.text(), exchange);
  } catch {
    return null;
  }
}

export class OriginClock {
  /** A UTCTiming scheme's short name, "Date" or "device". */
  source = "device";
  #offset = Date.now() / 1000 - monotonic();
  #synced = -Infinity; #deviceOffset = 0;

  get now() { return monotonic() + this.#offset; }

  /** `timings` are a manifest's UTCTiming elements, and `manifest` is the reply that brought it. */
  async sync(timings, manifest) {
    // The monotonic clock may stand still while the device sleeps.
    const deviceOffset = Date.now() / 1000 - monotonic();
    const afresh = monotonic() - this.#synced > SYNC_EVERY || Math.abs(deviceOffset - this.#deviceOffset) > SLEPT;
    if (afresh) [this.#synced, this.#deviceOffset] = [monotonic(), deviceOffset];
    for (const { scheme, value } of timings) {
      const source = SCHEME.exec(scheme)?.[1];
      if (!source || (!afresh && source !== this.source)) continue;
      if (source === "direct") {
        if (this.#take(source, fromText(value, manifest), afresh)) return;
      } else if (afresh) {
        for (const address of value.match(/\S+/g) ?? []) {
          if (this.#take(source, await askServer(address, manifest.url, source === "http-head"), true)) return;
        }
      }
    }
    if (afresh || this.source === "Date") this.#take("Date", fromHeader(manifest.date, manifest), afresh);
  }

  /** Between full syncs the clock is only put forward, since a manifest from a cache tells an old time. */
  #take(source, found, afresh) {
    if (!found) return false;
    const least = found.time - found.received;
    if (this.#offset < least || (afresh && this.#offset > least + found.spread)) this.#offset = least;
    this.source = source;
    return true;
  }
}
