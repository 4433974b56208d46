// The bar of controls, and the keys.

import { drawOverlay } from "./overlay.js";
import { firstSound } from "./sound-buffer.js";
import { isLive, statusText, timeText } from "./status.js";

const REFRESH_MS = 200, SKIP_SECONDS = 5;

export const part = (id) => document.getElementById(id);

export class Controls {
  #player; #refreshed = 0; #sliderStart = 0;
  /** The moment that the slider is being held at, or null. */
  #dragged = null;
  /** Whether the control that has the focus was reached by the Tab key, and not by a click. */
  #tabbed = true;

  constructor(player) {
    this.#player = player;
    player.onframe = () => this.#refresh();
    part("controls").hidden = false;
    part("play").onclick = () => this.#setPlaying(player.ended || !player.playing);
    part("live").onclick = () => this.#goLive();
    part("sound").onclick = () => { player.clock.muted = !player.clock.muted; };
    part("screen").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.body.requestFullscreen());
    part("screen").hidden = !document.fullscreenEnabled;
    part("position").oninput = ({ target }) => { this.#dragged = this.#sliderStart + Number(target.value); };
    // A slider that is let go where it was taken reports no change.
    for (const name of ["change", "pointerup", "pointercancel"]) part("position").addEventListener(name, () => this.#dropSlider());
    for (const action of ["play", "pause"]) navigator.mediaSession?.setActionHandler(action, () => this.#setPlaying(action === "play"));
    onpointerdown = ({ target }) => {
      this.#tabbed = false;
      if (!part("menu").contains(target)) part("menu").open = false;
    };
    onkeydown = (event) => this.#onKey(event);
  }

  close() {
    onkeydown = null;
    part("controls").hidden = part("overlay").hidden = true;
  }

  #setPlaying(wanted) {
    if (wanted && this.#player.ended) this.#player.seek(0);
    this.#player.playing = wanted;
  }

  #goLive() {
    this.#player.playing = true;
    this.#player.seek(Infinity);
  }

  #dropSlider() {
    if (this.#dragged !== null) this.#player.seek(this.#dragged);
    this.#dragged = null;
  }

  #onKey(event) {
    const player = this.#player, { key, target } = event;
    if (key === "Tab") this.#tabbed = true;
    if (key === "Escape" && part("menu").open) {
      part("menu").open = false;
      part("menu").firstElementChild.focus();
    }
    if (event.ctrlKey || event.metaKey || event.altKey || (this.#tabbed && usesKey(target, key))) return;
    const click = (id) => () => part(id).click(), skip = (seconds) => () => player.seek(player.clock.time + seconds);
    const toggle = { " ": click("play"), f: click("screen"), m: click("sound"), o: click("show-overlay") }[key.toLowerCase()];
    const act = toggle ?? { j: skip(-SKIP_SECONDS), l: skip(SKIP_SECONDS) }[key.toLowerCase()];
    if (!act && !player.head.press(key)) return;
    event.preventDefault();
    if (!this.#tabbed) part("view").focus();
    if (!(toggle && event.repeat)) act?.();
  }

  #refresh() {
    if (performance.now() - this.#refreshed < REFRESH_MS) return;
    this.#refreshed = performance.now();
    const player = this.#player, { time, audio, muted } = player.clock, { start, end } = player.window;
    const texts = {
      play: player.ended ? "Replay" : player.playing ? "Pause" : "Play",
      sound: !audio ? "Sound not supported" : muted ? "Unmute" : "Mute",
      live: isLive(player) ? "Live" : "Go live",
      time: timeText(player, this.#dragged ?? time),
      status: statusText(player),
    };
    for (const [id, text] of Object.entries(texts)) if (part(id).textContent !== text) part(id).textContent = text;
    if (this.#dragged === null) {
      this.#sliderStart = start;
      Object.assign(part("position"), { max: (end - start).toFixed(1), value: time - start });
    }
    part("live").hidden = !player.video.dynamic;
    part("live").classList.toggle("at-edge", texts.live === "Live");
    Object.assign(part("sound"), { hidden: !firstSound(player.video), disabled: !audio });
    part("sound").classList.toggle("muted", muted);
    part("overlay").hidden = !player.options.overlay;
    if (player.options.overlay && player.shown) drawOverlay(part("overlay"), player);
  }
}

/** Whether this key is how a control is worked from the keyboard. */
function usesKey(control, key) {
  if (control.matches("select")) return true;
  if (control.matches("[type=range]")) return key.startsWith("Arrow");
  return key === " " && control.matches("button, input, summary");
}
