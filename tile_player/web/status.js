// What the player says of itself. All of it is read from the player's present state.

import { clamp } from "./geometry.js";

const BEHIND_SECONDS = 2; // further back than this from where it would start, the player offers to go live

function clockText(time) {
  const [hours, minutes, seconds] = [time / 3600, (time / 60) % 60, time % 60].map(Math.floor), padded = (each) => String(each).padStart(2, "0");
  return hours ? `${hours}:${padded(minutes)}:${padded(seconds)}` : `${minutes}:${padded(seconds)}`;
}

export function timeText({ video, live, window: { start, end } }, time) {
  if (!video.dynamic) return `${clockText(clamp(time, start, end) - start)} / ${clockText(end - start)}`;
  const behind = Math.max(0, live.now - time);
  return `${behind < 60 ? `${behind.toFixed(1)} s` : clockText(behind)} behind`;
}

/** Whether the picture moves, at the live edge. */
export const isLive = ({ playing, stalled, clock, window }) => playing && !stalled && clock.time > window.end - BEHIND_SECONDS;

export function statusText(player) {
  if (player.ended && player.live?.over) return "The broadcast has ended.";
  if (player.stalled) return whyWaiting(player);
  const { held, inView = [] } = player.shown ?? {};
  const hole = inView.findIndex((seen, tile) => seen && held.failures.has(tile) && !held.pieces[tile]);
  if (hole >= 0) return `Part of the picture is missing. ${held.failures.get(hole).message}`;
  const { soundFailure } = player.clock;
  return soundFailure && !player.ended ? `The sound is missing. ${soundFailure.message}` : "";
}

function whyWaiting({ live, video, buffer, clock }) {
  if (video.dynamic && live.now < video.start) return `The broadcast starts in ${clockText(Math.ceil(video.start - live.now))}.`;
  const awaited = [...buffer.held.values()].find((held) => !held.complete);
  // One bad file holds nothing up while the others come.
  const tileFailure = [...(awaited?.failures.values() ?? [])].find((each) => each.isOutage || awaited.missingSince);
  const failure = live?.failure ?? tileFailure;
  // That a live segment is not found only means that it has not been made yet.
  if (video.dynamic && (failure ? failure.isNotFound : clock.time >= video.end)) return "Waiting for the broadcast…";
  return failure ? `${failure.message} Trying again…` : "Loading…";
}
