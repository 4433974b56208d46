// The viewport stream: reports go up, and frames come down to be decoded at once. Whatever fails, the panorama plays on.

import { RADIAN } from "../geometry.js";

const ROUTE = "/_viewahead/viewport", VERSION = 1, UNPLAYABLE = 4000;
const HEAD_BYTES = 6, SLOTS = 150;
const REPORT_MS = 1000 / 30, PATIENCE_MS = 2000, RETRY_MS = 5000, START_SECONDS = 0.2, SILENT_MS = 80, RECOVERY_MS = 1000;
const HUNG_MS = 5000; // a connection that brings nothing for this long is made anew
const MOST_DECODING = 60; // frames; a device that is this far behind will not catch up

/** The profile and level stand in the sequence parameter set, which a key frame starts with. */
function codecOf(content) {
  const at = content.findIndex((byte, index) => byte === 1 && (content[index + 1] & 31) === 7) + 2;
  return `avc1.${[...content.subarray(at, at + 3)].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

/** In degrees: the upright view that takes in one with these tangents, rolled. */
function fieldOfView([across, up], roll) {
  const [cos, sin] = [Math.cos(roll * RADIAN), Math.sin(roll * RADIAN)].map(Math.abs);
  return [across * cos + up * sin, across * sin + up * cos].map((tangent) => (2 * Math.atan(tangent)) / RADIAN);
}

export class ViewportStream {
  /** {frame, level, slots, decoded} for the moment on the screen, or null. */
  shown = null;
  /** Why there is no stream, while there is none. */
  ending = null;
  began = performance.now();
  #url; #socket = null; #decoder = null; #rate = 0; #paused = false;
  #decoding = []; #ready = []; #arrivals = [];
  #serial = 0; #reportAt = 0; #retryAt = 0; #missedAt = -Infinity; #arrivedAt = -Infinity; #awaitedSince = 0;

  constructor(manifestUrl) {
    const { origin, pathname, search } = new URL(manifestUrl);
    this.#url = origin.replace(/^http/, "ws") + ROUTE + pathname + search;
  }

  /** Playback waits a moment for the first frames. */
  get starting() { return !this.ending && this.#ready.length < (START_SECONDS * this.#rate || 1) && performance.now() - this.began < PATIENCE_MS; }
  get description() { return this.ending ?? (this.shown ? `level ${this.shown.level} of 5` : "catching up"); }

  /** It has fallen silent, or lately missed a frame. Other downloads would keep it from coming back. */
  needsLink(now) { return !this.ending && !this.#paused && (now - this.#arrivedAt > SILENT_MS || now - this.#missedAt < RECOVERY_MS); }

  restart() { this.began = performance.now(); }

  /** `due` is the clock's moment, and `time` the one on the screen. */
  follow(due, time, { yaw, pitch, roll = 0 }, tangents, state) {
    const now = performance.now(), frame = Math.floor(time * this.#rate + 1e-3);
    if (state !== "playing" || !this.#socket) this.#awaitedSince = now;
    if (now - Math.max(this.#awaitedSince, this.#arrivedAt) > HUNG_MS) this.#end("it has fallen silent");
    if (!this.#socket && now >= this.#retryAt && (state !== "paused" || !this.ending)) this.#open();
    this.shown = this.#ready.findLast((each) => each.frame === frame) ?? null;
    this.#paused = state === "paused";
    if (state === "playing" && !this.shown) this.#missedAt = now;
    this.#keep((each) => each === this.shown || (each.frame > frame && each.frame < frame + this.#rate));
    if (this.#socket?.readyState !== WebSocket.OPEN || now < this.#reportAt) return;
    this.#reportAt = Math.max(now, this.#reportAt + REPORT_MS);
    const view = { yaw, pitch, fov: fieldOfView(tangents, roll) };
    this.#socket.send(JSON.stringify({ clock: now / 1000, time: due, state, ...view, shown: this.shown?.frame ?? null, arrivals: this.#arrivals.splice(0) }));
  }

  #keep(wanted) {
    for (const each of this.#ready) if (!wanted(each)) each.decoded.close();
    this.#ready = this.#ready.filter(wanted);
  }

  #open() {
    this.#socket = Object.assign(new WebSocket(this.#url), {
      binaryType: "arraybuffer",
      onmessage: ({ data, timeStamp }) => (typeof data === "string" ? this.#greet(JSON.parse(data)) : this.#receive(data, timeStamp)),
      onclose: ({ code, reason }) => this.#end(reason || "the server offers none, or it broke off", code === UNPLAYABLE),
    });
  }

  #greet({ version, frame_rate: rate }) {
    if (version !== VERSION) return this.#end("the edge is of a later release than this player", true);
    this.#rate = rate;
    this.ending = null;
    this.#decoder = new VideoDecoder({
      // By its timestamp, since a decoder may drop a frame.
      output: (decoded) => this.#ready.push({ ...this.#decoding.splice(0, this.#decoding.findIndex(({ serial }) => serial === decoded.timestamp) + 1).at(-1), decoded }),
      error: ({ name }) => this.#end("this device cannot decode it", name === "NotSupportedError"),
    });
  }

  #receive(message, arrived) {
    this.#arrivedAt = arrived;
    this.#arrivals.push(arrived / 1000);
    if (!message.byteLength) return;
    if (this.#decoding.length > MOST_DECODING) return this.#end("this device decodes it too slowly");
    const head = new DataView(message), [frame, level, key] = [head.getUint32(0, true), head.getUint8(4), head.getUint8(5)];
    const data = new Uint8Array(message, HEAD_BYTES + 2 * SLOTS);
    if (this.#decoder.state === "unconfigured") this.#decoder.configure({ codec: codecOf(data), optimizeForLatency: true });
    this.#decoding.push({ serial: ++this.#serial, frame, level, slots: new Uint16Array(message, HEAD_BYTES, SLOTS) });
    this.#decoder.decode(new EncodedVideoChunk({ type: key ? "key" : "delta", timestamp: this.#serial, data }));
  }

  #end(reason, forGood = false) {
    if (this.#socket) Object.assign(this.#socket, { onmessage: null, onclose: null }).close();
    if (this.#decoder && this.#decoder.state !== "closed") this.#decoder.close();
    this.#keep(() => false);
    this.#socket = this.#decoder = this.shown = null;
    [this.#decoding, this.#arrivals] = [[], []];
    this.ending = reason;
    this.#retryAt = forGood ? Infinity : performance.now() + RETRY_MS;
  }

  close() { this.#end("closed", true); }
}
