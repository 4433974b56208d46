// One request, and what to tell the viewer if it fails. Failures with one cause have one text, so a message holds still.

import { UserError } from "./user-error.js";

const TIMEOUT_MS = 10000, PROBE_TIMEOUT_MS = 2000;
const SERVED_BY_THE_EDGE = "/_viewahead/player/"; // whatever the state of its origin

/** The servers known to be caches, with an origin behind them. */
const edges = new Set(location.pathname.startsWith(SERVED_BY_THE_EDGE) ? [location.origin] : []);
const probes = new Map();
let lastArrival = -Infinity;

export class RequestFailure extends UserError {
  /** `status` is null if no whole reply came. In an outage, the failure says nothing about the file that was asked for. */
  constructor(message, { status = null, isOutage = true } = {}) {
    super(message);
    Object.assign(this, { status, isOutage });
  }

  get isNotFound() { return this.status === 404 || this.status === 410; }
}

/** Gives the reply and its whole body, or throws a RequestFailure. */
export async function request(url, options) {
  const server = new URL(url), signal = AbortSignal.timeout(TIMEOUT_MS);
  let reply, bytes;
  try {
    reply = await fetch(url, { ...options, signal });
    bytes = new Uint8Array(await reply.arrayBuffer());
  } catch {
    throw await (signal.aborted ? explainTimeout(server) : explainBreak(server, Boolean(reply)));
  }
  if (reply.headers.has("X-Cache")) edges.add(server.origin);
  if (!reply.ok) throw explainStatus(server, reply.status);
  lastArrival = performance.now();
  return { reply, bytes };
}

const nameOf = ({ origin, host }) => `${edges.has(origin) ? "edge" : "server"} at ${host}`;
const silentOrigin = (server, status) => new RequestFailure(`The origin behind the ${nameOf(server)} does not answer.`, { status });
const unreachable = (server) => new RequestFailure(navigator.onLine ? `The ${nameOf(server)} cannot be reached.` : "This device is offline.");

function explainStatus(server, status) {
  if (status === 502 || status === 504) return silentOrigin(server, status);
  const meaning = { 401: "refuses access", 403: "refuses access", 404: "finds no such file", 410: "finds no such file" }[status] ?? "answers with an error";
  return new RequestFailure(`The ${nameOf(server)} ${meaning} (${status}).`, { status, isOutage: status === 503 });
}

async function explainTimeout(server) {
  if (performance.now() - lastArrival < TIMEOUT_MS / 2) return new RequestFailure(`The ${nameOf(server)} sends too slowly.`);
  if (!(await answers(server))) return unreachable(server);
  return edges.has(server.origin) ? silentOrigin(server) : new RequestFailure(`The ${nameOf(server)} does not answer in time.`);
}

/** A browser does not say whether a request failed for want of a connection or of CORS. */
async function explainBreak(server, hadBegun) {
  if (!(await answers(server))) return unreachable(server);
  const mayBeCors = !hadBegun && server.origin !== location.origin && !edges.has(server.origin);
  const fault = mayBeCors ? "answers, but does not allow this site by CORS" : "broke off its reply";
  return new RequestFailure(`The ${nameOf(server)} ${fault}.`, { isOutage: !mayBeCors });
}

/** Whether a server gives any reply at all. Requests that fail together share one probe. */
function answers({ origin }) {
  if (!probes.has(origin)) {
    // With other credentials than the tiles' it gets a connection of its own, and does not queue behind those that hang.
    const credentials = origin === location.origin ? "omit" : "include";
    const probe = fetch(origin + SERVED_BY_THE_EDGE, { method: "HEAD", mode: "no-cors", cache: "no-store", credentials, signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) });
    probes.set(origin, probe.then(() => true, () => false).finally(() => probes.delete(origin)));
  }
  return probes.get(origin);
}
