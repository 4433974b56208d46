// One video on one canvas: at each animation frame, fetch, decode, and draw.

import { byView, byZones, Speed } from "./adaptation.js";
import { Buffer } from "./buffer.js";
import { Clock } from "./clock.js";
import { acceleration, Decoding } from "./decoding.js";
import { clamp, visible } from "./geometry.js";
import { Live } from "./live.js";
import { readManifest } from "./manifest.js";
import { MotionToGlass } from "./motion-to-glass.js";
import { Network } from "./network.js";
import { SuperResolutionController } from "./super_resolution/controller.js";
import { PoseReporter } from "./poses.js";
import { UserError } from "./user-error.js";
import { Renderer } from "./renderer.js";
import { BlockLayer } from "./viewport_stream/layer.js";
import { ViewportStream } from "./viewport_stream/stream.js";

const LAG_SECONDS = 0.08; // the picture may be this far behind the sound before both wait
const BRIEF_WAIT_MS = 700; // a shorter wait is not worth a word
const PANORAMA_SECONDS = 30; // held beside a viewport stream, so that it outlasts an outage
const PANORAMA_IN_RECOVERY = 1 / 3; // of its buffer: while that stream recovers, no more is fetched
const FILTER_MARGIN = 1.06; // a tile just out of view still lends its edge to the filter
const GAP_SECONDS = 0.25; // a longer hole in a live stream is skipped
const MISSING_MS = 1000; // a live segment has been missing this long before later ones are looked for

const accelerationFor = (video) => acceleration(video.periods.flatMap((period) => period.tiles).flatMap((tile) => tile.tracks));

export class Player {
  playing = true;
  /** {held, time, tiles, inView} of what is on the screen. */
  shown = null;
  motionToGlass = new MotionToGlass();
  stalls = 0;
  /** Null unless the edge listens. */
  poses = null;
  onframe = () => {};
  #speed = new Speed(); #drawn = ""; #reported = 0; #request = 0; #progressedAt = -Infinity;
  #joined = 0; #searched = 0; #searching = false;

  /** `head.at(time)` gives the pose. `options` is read at every frame, so it may be changed. */
  static async open(canvas, url, head, options) {
    if (!isSecureContext) throw new UserError("Browsers decode tiles only on a secure page. Open this one by https (`viewahead serve --tls-cert`), or at localhost.");
    if (!self.VideoDecoder) throw new UserError("This browser has no WebCodecs. Use a current Chrome, Edge, Firefox or Safari.");
    const network = new Network(), manifest = await network.document(url), video = readManifest(manifest.text, manifest.url);
    const live = video.dynamic && (await Live.open(video, network, url, manifest, options));
    const player = new Player(canvas, video, network, await accelerationFor(video), head, options, live);
    if (manifest.takesPoses) player.poses = new PoseReporter(manifest.url, network.session);
    return player;
  }

  /** `live` is null for a video on demand. */
  constructor(canvas, video, network, hardwareAcceleration, head, options, live) {
    Object.assign(this, { canvas, video, network, head, options, live });
    this.#build(hardwareAcceleration);
    if (live) live.onrestart = (fresh) => this.#prepareRestart(fresh);
    const loop = () => {
      this.#request = requestAnimationFrame(loop);
      this.#frame();
    };
    this.#request = requestAnimationFrame(loop);
  }

  #build(hardwareAcceleration) {
    const { canvas, video, network, options, live } = this;
    this.renderer = new Renderer(canvas, video.periods[0].size);
    this.rebuilding = video.periods.some((period) => period.smallTracks) ? new SuperResolutionController(this.renderer, this.#speed) : null;
    if (!live && video.periods.length === 1 && video.periods[0].parts["cube-half-0"] && options.viewport) {
      Object.assign(this, { stream: new ViewportStream(video.url), layer: new BlockLayer(this.renderer) });
    }
    this.clock = new Clock(video, network, live);
    this.buffer = new Buffer(video, network, options, live);
    this.decoding = new Decoding(this.buffer, hardwareAcceleration);
    // Not left to the next animation frame, which a viewer would wait for.
    this.buffer.onpostloaded = () => this.shown && this.decoding.advance(this.shown.time, this.clock.time);
    this.seek(live ? Infinity : 0);
    this.#joined = live ? this.clock.time : 0;
  }

  #release() {
    this.shown = null;
    this.clock.close();
    this.buffer.held.clear();
    for (const each of [this.decoding, this.rebuilding, this.stream, this.layer, this.renderer]) each?.close();
  }

  /** A new broadcast may have other tiles and codecs under the same addresses, so nothing of the old one is kept. */
  async #prepareRestart(fresh) {
    const hardwareAcceleration = await accelerationFor(fresh);
    return () => {
      if (!this.#request) return;
      const { muted } = this.clock;
      this.#release();
      this.#build(hardwareAcceleration);
      this.clock.muted = muted;
    };
  }

  get ended() { return this.shown?.time >= this.#last; }
  get waiting() { return !this.shown || (this.playing && !this.ended && !this.clock.running); }
  /** Whether the picture has stood still for a while against the viewer's wish. */
  get stalled() { return performance.now() - this.#progressedAt > BRIEF_WAIT_MS; }
  /** What can be sought. */
  get window() { return this.live?.window ?? { start: this.video.start, end: this.video.duration }; }
  get #last() { return this.video.duration - 1e-4; }

  seek(time) {
    const { start, end } = this.window;
    this.#jump(clamp(time, start, Math.min(end, this.#last)));
  }

  #jump(time) {
    this.clock.seek(time);
    this.decoding.clear();
    this.motionToGlass.interrupt();
    this.stream?.restart();
    this.shown = null;
  }

  /** A hidden page gets no animation frames, so its sound must not run on. */
  suspend() {
    this.clock.run(false);
    this.motionToGlass.interrupt();
    if (this.options.report) this.motionToGlass.report(this.video.url);
  }

  close() {
    cancelAnimationFrame(this.#request);
    this.#request = 0;
    this.suspend();
    this.#release();
  }

  /** A segment that is held plays on, even when a live manifest no longer lists it. */
  #segmentAt(time) {
    for (const { segment, complete } of this.buffer.held.values()) if (complete && segment.from <= time && time < segment.end) return segment;
    const listed = this.video.segmentAt(time), shown = this.shown?.held.segment;
    return shown && listed?.start > time + GAP_SECONDS ? shown : listed;
  }

  #after(segment) {
    for (const held of this.buffer.held.values()) if (held.complete && held.segment.key === Math.round(segment.end * 1000)) return held.segment;
    return this.video.after(segment);
  }

  /** Keeps the manifest current, and the playhead where there are segments. */
  #followLive(now) {
    const { live, buffer } = this, time = Math.min(this.clock.time, this.#last), segment = this.#segmentAt(time), held = buffer.held.get(segment?.key);
    const missing = Boolean(held?.missingSince) && now - held.missingSince > MISSING_MS, runOut = !segment || time >= segment.end;
    live.refresh(missing || runOut, this.ended);
    if (!segment || this.ended) return;
    if (missing) return void this.#skipMissing(held, now);
    // A paused picture stays, and a segment on its way is waited for: on a slow link, jumping on would never end.
    if ((!this.playing && this.shown) || (held && !(held.complete && this.shown))) return;
    const rejoined = held && this.clock.running ? null : live.rejoin(time, Boolean(held)), following = runOut ? this.#after(segment) : segment;
    if (rejoined !== null) this.#jump(rejoined);
    else if (following?.start > time + GAP_SECONDS && following.start <= live.window.end) this.#jump(following.start);
  }

  /** A segment is lost, and not just late, if a later one is there. */
  async #skipMissing(held, now) {
    if (this.#searching || now - this.#searched < MISSING_MS) return;
    const { live, buffer, video } = this, { segment } = held;
    this.#searching = true;
    for (const later of [video.after(segment), video.segmentAt(live.fallback)]) {
      if (!(later?.start > segment.start && live.published(later, later.start) && (await buffer.exists(later)))) continue;
      const lost = !(await buffer.exists(segment));
      if (lost && held.missingSince && buffer.held.get(segment.key) === held) this.#jump(later.start);
      break;
    }
    this.#searched = performance.now();
    this.#searching = false;
  }

  #fitCanvas() {
    const { canvas } = this, density = Math.min(2, devicePixelRatio);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.max(2, Math.round(side * density)));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  }

  #frame() {
    if (this.live) this.#followLive(performance.now());
    this.#fitCanvas();
    const { buffer, options } = this, moved = performance.now(), time = Math.min(this.clock.time, this.#last);
    const wasShown = this.shown?.time;
    const pose = this.head.at(time - this.#joined), tangents = this.head.tangents, views = new Map();
    const inView = (period) => views.get(period) ?? views.set(period, visible(period.tiles, pose, tangents)).get(period);
    this.#speed.note(moved / 1000, pose);
    this.network.pose = options.pose ? pose : null;
    if (options.reportPose && !this.stream && !this.ended) this.poses?.look(pose, moved);
    const [before, due] = [this.shown?.time ?? time, time].map((moment) => this.#segmentAt(moment));
    const wanted = due ? [before, due, ...this.#segmentsAhead(due, moved)] : [];
    const available = wanted.filter((each) => !this.live || buffer.held.has(each.key) || this.live.published(each, time));
    buffer.hold(available, (segment) => this.#choose(segment, inView, tangents, time));
    for (const held of options.postload ? buffer.held.values() : []) {
      if (held.segment.end > time) buffer.postload(held, inView(held.segment.period));
    }
    if (this.shown) buffer.repair(this.shown.held, inView(this.shown.held.segment.period));
    this.clock.watchSound();
    // At the live edge the last frame must not stand in for a segment that is yet to be listed.
    const runOut = this.live && time > due?.end && !(this.#after(due)?.start < time + GAP_SECONDS);
    this.#show(runOut ? undefined : buffer.held.get(due?.key), time);
    const state = this.clock.running ? "playing" : this.playing && !this.ended ? "waiting" : "paused";
    this.stream?.follow(time, this.shown?.time ?? time, pose, tangents, state);
    if (this.shown) this.#draw(pose, tangents, inView(this.shown.held.segment.period), moved);
    if (options.report && moved - this.#reported > 2000) {
      this.#reported = moved;
      this.motionToGlass.report(this.video.url);
    }
    if (this.shown && (this.shown.time !== wasShown || !this.playing || this.ended)) this.#progressedAt = performance.now();
    this.onframe();
  }

  /** The panorama's buffer grows by one second each second, and so leaves the link to the viewport stream. */
  #segmentsAhead(due, now) {
    const seconds = this.stream ? Math.min(PANORAMA_SECONDS, 3 + (now - this.stream.began) / 1000) : 0;
    const count = Math.max(1, Math.floor(seconds / (due.end - due.start))), ahead = [];
    const urgent = this.stream?.needsLink(now) ? Math.max(3, seconds * PANORAMA_IN_RECOVERY) : Infinity;
    for (let next = due; ahead.length < count && (next = this.#after(next));) {
      if (next.start - due.end >= urgent && !this.buffer.held.has(next.key)) break;
      ahead.push(next);
    }
    return ahead;
  }

  #choose(segment, inView, tangents, time) {
    const { period, start, end } = segment, { adaptation } = this.options, { estimate } = this.buffer.bandwidth;
    if (adaptation === "parsec" && period.smallTracks) return this.rebuilding.choose(segment, tangents, time, this.buffer.bandwidth);
    if (!["zones", "predictive"].includes(adaptation)) return byView(period, inView(period), estimate);
    return byZones(period, this.#speed.path(adaptation === "predictive" ? end - start : 0), estimate);
  }

  /** Every tile moves on to the moment that is due, or none does. */
  #show(held, time) {
    // Drawing the first picture can take longer than the sound may lead, so the clock starts a frame after it.
    const { decoding, clock } = this, starting = !this.shown || this.stream?.starting;
    decoding.advance(this.shown?.time ?? time, time);
    const tiles = decoding.framesAt(held, time);
    if (tiles) this.shown = { held, time, tiles };
    else if (this.shown) this.shown.tiles = decoding.framesAt(this.shown.held, this.shown.time) ?? [];
    const wanted = this.playing && !this.ended, ready = Boolean(tiles) || (clock.running && time - this.shown?.time < LAG_SECONDS);
    this.stalls += wanted && clock.running && !ready;
    // Early in a broadcast, the first picture waits until it is far enough behind the edge.
    const tooEarly = this.video.dynamic && time > this.live.position + GAP_SECONDS && this.live.now < this.video.duration;
    clock.run(wanted && ready && (clock.running || !(starting || tooEarly)));
  }

  #draw(pose, tangents, inView, moved) {
    const { held, tiles } = this.shown, { period } = held.segment, eyes = this.options.sideBySide ? 2 : 1;
    const near = visible(period.tiles, pose, tangents.map((each) => each * FILTER_MARGIN));
    const copied = tiles.map((each, at) => each && near[at] && this.renderer.copy(at, period.tiles[at], each.frame));
    if (held.rebuilds) copied.push(this.rebuilding.draw(held, tiles, near, tangents, this.playing && !this.ended));
    const view = String([pose.yaw, pose.pitch, pose.roll, tangents, eyes, this.canvas.width]);
    if (this.stream) copied.push(this.layer.take(this.stream.shown));
    if (copied.some(Boolean) || view !== this.#drawn) for (const each of [this.renderer, this.layer]) each?.draw(pose, tangents, eyes);
    this.#drawn = view;
    this.shown.inView = inView;
    if (!this.playing || this.ended || held.rebuilds) this.motionToGlass.interrupt();
    else this.motionToGlass.note(period, inView, inView.map((_, at) => tiles[at]?.piece.quality >= held.sharpAt(at)), moved, performance.now());
  }

  redraw() {
    this.#drawn = "";
    this.#frame();
  }
}
