// The page: opening the video, and the options in its address.

import { Controls, part } from "./controls.js";
import { clamp } from "./geometry.js";
import { randomTurns, traceGuide } from "./guides.js";
import { Head } from "./head.js";
import { Player } from "./player.js";
import { request } from "./request.js";
import { UserError } from "./user-error.js";

const asked = new URLSearchParams(location.search), number = (name, usual) => Number(asked.get(name) ?? usual) || 0;
const options = { fov: clamp(number("fov", 100), 20, 140), delay: number("delay", 0) > 0 ? number("delay") : null };
const head = Object.assign(new Head(part("view"), options), { yaw: number("yaw", 0), pitch: clamp(number("pitch", 0), -90, 90) });

/** Keeps an option in the page's address, for a reload or a link. Null takes it out. */
function remember(name, value) {
  if (value === null) asked.delete(name);
  else asked.set(name, value);
  history.replaceState(null, "", `?${String(asked).replaceAll("%2F", "/")}`);
}

function bindOption(input) {
  const isBox = input.type === "checkbox", key = input.name.replace(/-(\w)/g, (_, letter) => letter.toUpperCase());
  const read = () => (isBox ? input.checked : input.value || input.options[0].value), usual = read();
  if (asked.has(input.name) && isBox) input.checked = asked.get(input.name) !== "0";
  else if (asked.has(input.name)) input.value = asked.get(input.name);
  options[key] = read();
  input.onchange = () => {
    const value = (options[key] = read());
    remember(input.name, value === usual ? null : isBox ? Number(value) : value);
  };
}

function webAddress(text) {
  const url = URL.canParse(text, location) ? new URL(text, location) : null;
  if (!["http:", "https:"].includes(url?.protocol)) throw new UserError(`“${text}” is not a web address. Give one like /video/manifest.mpd.`);
  const isLoopback = /^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname);
  if (location.protocol === "https:" && url.protocol === "http:" && !isLoopback) throw new UserError(`A page opened by https cannot fetch ${url}. Give its https address.`);
  return url.href;
}

function complain(error) {
  const advice = error.isNotFound ? " Check the address." : error.isOutage ? " Press Play to try again." : "";
  part("problem").textContent = error instanceof UserError ? error.message + advice : `The video cannot be played: ${error.message}`;
  part("status").textContent = "";
  part("start").hidden = false;
}

async function fetchGuide(address) {
  const { bytes } = await request(webAddress(address)).catch((error) => {
    throw new UserError(`The head trace ${address} cannot be fetched. ${error.message}`);
  });
  return traceGuide(bytes, asked.get("viewer"));
}

async function open(address) {
  part("status").textContent = "Loading…";
  if (asked.get("hands-free") === "random") part("random").click();
  else if (asked.has("hands-free")) head.guide = await fetchGuide(asked.get("hands-free"));
  const player = (self.player = await Player.open(part("view"), webAddress(address), head, options)), controls = new Controls(player);
  player.playing = !asked.has("paused");
  if (!player.live) player.seek(number("start", 0));
  part("view").addEventListener("webglcontextlost", () => {
    player.close();
    controls.close();
    complain(new UserError("The browser took the graphics away from this page. Press Play to start again."));
  });
  document.onvisibilitychange = () => document.hidden && player.suspend();
}

for (const input of part("options").querySelectorAll("[name]")) bindOption(input);
part("device").onchange = async ({ target }) => { target.checked = await head.followDevice(target.checked); };
part("random").onchange = ({ target }) => {
  head.guide = target.checked ? randomTurns(head) : null;
  remember("hands-free", target.checked ? "random" : null);
};
part("trace").onchange = async ({ target }) => {
  try {
    head.guide = target.files[0] ? traceGuide(new Uint8Array(await target.files[0].arrayBuffer())) : null;
    target.setCustomValidity("");
  } catch (error) {
    target.setCustomValidity(error.message);
    target.reportValidity();
  }
};
part("start").onsubmit = (event) => {
  event.preventDefault();
  asked.set("manifest", part("manifest").value.trim());
  location.assign(`?${asked}`);
};
part("manifest").value = asked.get("manifest") ?? "";
if (asked.get("manifest")) open(asked.get("manifest")).catch(complain);
else part("start").hidden = false;
