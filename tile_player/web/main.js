// The page: its controls, and the options in its address.

import { clamp } from "./geometry.js";
import { randomTurns, traceGuide } from "./guides.js";
import { Head } from "./head.js";
import { drawOverlay } from "./overlay.js";
import { Player } from "./player.js";
import { UserError } from "./user-error.js";

const part = (id) => document.getElementById(id);
const asked = new URLSearchParams(location.search), number = (name, usual) => Number(asked.get(name) ?? usual) || 0;
const options = { fov: clamp(number("fov", 100), 20, 140), delay: number("delay", 0) > 0 ? number("delay") : null };
const head = Object.assign(new Head(part("view"), options), { yaw: number("yaw", 0), pitch: clamp(number("pitch", 0), -90, 90) });
let player = null, refreshed = 0, scrubbing = false, sliderStart = 0;

for (const input of part("options").querySelectorAll("[name]")) {
  const box = input.type === "checkbox", name = input.name.replace(/-(\w)/g, (_, letter) => letter.toUpperCase());
  if (asked.has(input.name)) input[box ? "checked" : "value"] = box ? asked.get(input.name) !== "0" : asked.get(input.name);
  (input.onchange = () => { options[name] = box ? input.checked : input.value || input.options[0].value; })();
}

function complain(error) {
  part("problem").textContent = error instanceof UserError ? error.message : `The video cannot be played: ${error.message}`;
  part("start").hidden = false;
}

const BEHIND_SECONDS = 2; // further back than this from where it would start, the player offers to go live

function clockText(time) {
  const [hours, minutes, seconds] = [time / 3600, (time / 60) % 60, time % 60].map(Math.floor), padded = (each) => String(each).padStart(2, "0");
  return hours ? `${hours}:${padded(minutes)}:${padded(seconds)}` : `${minutes}:${padded(seconds)}`;
}

function timeText(time, { start, end }) {
  if (!player.video.dynamic) return `${clockText(clamp(time, start, end) - start)} / ${clockText(end - start)}`;
  const behind = Math.max(0, player.live.now - time);
  return `${behind < 60 ? `${behind.toFixed(1)} s` : clockText(behind)} behind`;
}

function statusText() {
  const { live, video, buffer } = player, helds = [...buffer.held.values()];
  if (live?.over && player.ended) return "The broadcast has ended.";
  if (!player.waiting) return "";
  if (video.dynamic && live.now < video.start) return `The broadcast starts in ${clockText(Math.ceil(video.start - live.now))}.`;
  if (live?.failure) return `Waiting for the broadcast: ${live.failure}`;
  if (video.dynamic && (helds.some((held) => held.missingSince) || player.clock.time >= video.end)) return "Waiting for the broadcast…";
  return helds.some((held) => held.unreachable || held.missingSince) ? "No tile can be fetched. Trying again…" : "Loading…";
}

function refresh() {
  if (performance.now() - refreshed < 200) return;
  refreshed = performance.now();
  const { time, audio } = player.clock, range = player.window, atEdge = player.playing && time > range.end - BEHIND_SECONDS;
  const texts = {
    play: player.ended ? "Replay" : player.playing ? "Pause" : "Play",
    sound: audio?.muted ? "Unmute" : "Mute",
    live: atEdge ? "Live" : "Go live",
    time: timeText(time, range),
    status: statusText(),
  };
  for (const [id, text] of Object.entries(texts)) if (part(id).textContent !== text) part(id).textContent = text;
  if (!scrubbing) {
    sliderStart = range.start;
    Object.assign(part("position"), { max: (range.end - range.start).toFixed(1), value: time - range.start });
  }
  part("live").hidden = !player.video.dynamic;
  part("live").classList.toggle("at-edge", atEdge);
  part("sound").hidden = !audio;
  part("overlay").hidden = !options.overlay;
  if (options.overlay && player.shown) drawOverlay(part("overlay"), player);
}

function goLive() {
  player.playing = true;
  player.seek(Infinity);
}

function togglePlay() {
  if (player.ended) player.seek(0);
  else player.playing = !player.playing;
}

async function open(url) {
  if (asked.get("hands-free") === "random") part("random").click();
  else if (asked.has("hands-free")) {
    const reply = await fetch(asked.get("hands-free")).catch(() => null);
    if (!reply?.ok) throw new UserError(`The head trace ${asked.get("hands-free")} cannot be fetched.`);
    head.guide = traceGuide(new Uint8Array(await reply.arrayBuffer()), asked.get("viewer"));
  }
  self.player = player = await Player.open(part("view"), new URL(url, location).href, head, options);
  Object.assign(player, { playing: !asked.has("paused"), onframe: refresh });
  if (!player.live) player.seek(number("start", 0));
  part("controls").hidden = false;
  part("play").onclick = togglePlay;
  part("live").onclick = goLive;
  part("sound").onclick = () => { player.clock.audio.muted = !player.clock.audio.muted; };
  part("position").oninput = () => { scrubbing = true; };
  part("position").onchange = (event) => { scrubbing = false; player.seek(sliderStart + Number(event.target.value)); };
  part("screen").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.body.requestFullscreen());
  part("screen").hidden = !document.fullscreenEnabled;
  part("view").addEventListener("webglcontextlost", () => {
    player.close();
    complain(new UserError("The browser took the graphics away from this page. Press Play to start again."));
  });
  document.onvisibilitychange = () => document.hidden && player.suspend();
  onkeydown = (event) => {
    const skip = (seconds) => () => player.seek(player.clock.time + seconds);
    const act = { " ": togglePlay, f: () => part("screen").click(), j: skip(-5), l: skip(5), o: () => part("show-overlay").click() }[event.key];
    if (act && !event.ctrlKey && !event.metaKey && !event.target.matches(event.key === " " ? "button, input, select, summary" : "select")) act();
  };
}

part("device").onchange = async ({ target }) => { target.checked = await head.followDevice(target.checked); };
part("random").onchange = ({ target }) => { head.guide = target.checked ? randomTurns(head) : null; };
part("trace").onchange = async ({ target }) => {
  try {
    head.guide = target.files[0] ? traceGuide(new Uint8Array(await target.files[0].arrayBuffer())) : null;
    target.setCustomValidity("");
  } catch (error) {
    target.setCustomValidity(error.message);
    target.reportValidity();
  }
};
part("manifest").value = asked.get("manifest") ?? "";
if (asked.get("manifest")) open(asked.get("manifest")).catch(complain);
else part("start").hidden = false;
