import { quiet, table, text } from "./dom.js";
import { count, milliseconds, number, percent, position } from "./format.js";
import { nameOf } from "./names.js";

const row = (each) => [
  nameOf(each), each.size.join("×"), position(each.position ?? 0), number(each.fps), count(each.level), number(each.mbps), percent(each.hrr),
  milliseconds(each.lead_ms), count(each.resyncs), number(each.cores), each.predictor, each.codecs ?? "starting",
];

export const viewportStreams = ({ cores, sessions, counts, gauges }) => [
  ...(sessions.length ? [table([text("Video"), "Frame", "Position", "Frames a second", "Level", "Mbit/s", "High resolution", "Lead", "Resyncs", "Cores", text("Predictor"), text("Codecs")], sessions.map(row), sessions.map((each) => each.id))] : []),
  quiet(`${number(gauges.cores_taken)} of ${number(cores)} cores are taken. Streams so far: ${count(counts.sessions_started)} started, `
    + `${count(counts.sessions_refused)} refused, ${count(counts.sessions_failed)} failed.`),
];
