// Reading ahead in a large file. NGINX asks for one slice after another, and each would cost a round trip to the origin.

import headers from 'headers.js';
import waiting from 'waiting.js';

const MOST_AHEAD = 32; // slices; of 1 MiB each, they fill a link of 2 Gbit/s that is 120 ms long
const AHEAD_SECONDS = 1;

/**
 * For the request of one slice: starts the fetches of those that its reader will want next.
 *
 * It never gets further ahead than the reader has come, so one who leaves early has cost little. Nor does it get further
 * than the reader goes in a second, since on a slow link those slices would delay the one that is awaited.
 */
async function readAhead(r) {
    const wanted = headers.range(r.variables.http_x_viewahead_reading);
    const slice = headers.range(r.variables.closed_range);
    if (!wanted || !slice || slice.first <= wanted.first) {
        return;
    }
    const size = slice.last - slice.first + 1;
    const rangeAt = offset => `bytes=${slice.first + offset * size}-${slice.last + offset * size}`;
    // The slice before tells the file's length, and that its slices can be stored.
    const previous = await waiting.lookUp(r, rangeAt(-1));
    if (!previous.isFresh) {
        return;
    }
    const lastByte = Math.min(wanted.last, headers.completeLength(previous.probe.variables.upstream_http_content_range) - 1);
    const slicesLeft = Math.floor((lastByte - slice.first) / size);
    const slicesRead = Math.ceil((slice.first - wanted.first) / size);
    const seconds = Date.now() / 1000 - Number(r.variables.http_x_viewahead_reading_since);
    const atThisPace = Math.ceil(slicesRead * AHEAD_SECONDS / Math.max(seconds, 0.001));
    const missing = [];
    for (let offset = Math.min(MOST_AHEAD, slicesLeft, slicesRead, atThisPace); offset > 0; offset--) {
        const entry = await waiting.lookUp(r, rangeAt(offset));
        if (entry.isFresh || entry.isArriving) {
            break;
        }
        missing.unshift(rangeAt(offset));
    }
    missing.forEach(range => r.subrequest('/_viewahead/ahead', {method: 'HEAD', args: range, detached: true}));
}

async function serveSlice(r) {
    await readAhead(r);
    r.internalRedirect('@look_up');
}

export default {serveSlice};
