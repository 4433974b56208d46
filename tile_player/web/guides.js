// Hands-free viewing: functions from the video's time to a pose.

import { clamp, wrapYaw } from "./geometry.js";
import { UserError } from "./user-error.js";

const TURN_EVERY = 3, TURN_TAKES = 0.25; // seconds

const between = (from, to, part) => ({ yaw: wrapYaw(from.yaw + wrapYaw(to.yaw - from.yaw) * part), pitch: from.pitch + (to.pitch - from.pitch) * part });

export function randomTurns({ yaw, pitch }) {
  let from = { yaw, pitch }, to = from, began = null;
  return (time) => {
    if (Math.abs(time - (began ??= time)) > TURN_EVERY) {
      [from, to, began] = [to, { yaw: wrapYaw(to.yaw + 240 * (Math.random() - 0.5)), pitch: 50 * (Math.random() - 0.5) }, time];
    }
    return between(from, to, clamp((time - began) / TURN_TAKES, 0, 1));
  };
}

/** A table of time, yaw and pitch in degrees. Of several viewers, the one named, or else the first. */
export function traceGuide(bytes, viewer) {
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  const lines = new TextDecoder(encoding).decode(bytes).split(/[\r\n]+/), first = lines.findIndex((line) => /yaw.*pitch|pitch.*yaw/i.test(line));
  const separator = [..."\t;|, "].find((each) => lines[first]?.trim().includes(each));
  const [titles = [], ...rows] = lines.slice(first).map((line) => line.split(separator).map((cell) => cell.replaceAll('"', "").trim()));
  const [who, ...columns] = ["viewer", "time", "yaw", "pitch"].map((name) => titles.findIndex((title) => title.toLowerCase().startsWith(name)));
  if (columns.includes(-1) || /rad|ms/i.test(columns.map((at) => titles[at]).join())) {
    throw new UserError("A head trace needs the columns time, yaw and pitch, in seconds and degrees.");
  }
  const filled = rows.filter((row) => row.some(Boolean)), own = filled.filter((row) => who < 0 || row[who] === (viewer ?? filled[0][who]));
  const poses = own.map((row) => {
    const [time, yaw, pitch] = columns.map((at) => Number(row[at]?.replace(",", ".").replace("−", "-") || NaN));
    if (![time, yaw, pitch].every(Number.isFinite)) throw new UserError(`The head trace has a row that is not numbers: ${row.join(" ").slice(0, 60)}`);
    return { time, yaw, pitch };
  }).sort((a, b) => a.time - b.time);
  if (!poses.length) throw new UserError("The head trace has no rows for this viewer.");
  if (poses.some((pose) => pose.yaw) && !/deg/i.test(titles[columns[1]]) && poses.every((pose) => Math.abs(pose.yaw) < 6.3 && Math.abs(pose.pitch) < 3.2)) {
    throw new UserError("The head trace's angles look like radians. Give degrees, and name the column 'yaw (deg)'.");
  }
  return (time) => {
    const at = Math.max(0, poses.findLastIndex((pose) => pose.time <= time)), [from, to = from] = poses.slice(at, at + 2);
    return between(from, to, clamp((time - from.time) / (to.time - from.time || 1), 0, 1));
  };
}
