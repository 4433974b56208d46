// Fetching the slices of a range side by side. NGINX asks for one after another, and each would cost a round trip to the
// origin. What lies beyond the range is a guess, which only the observer makes and the gate admits.

import headers from 'headers.js';
import storing from 'storing.js';
import waiting from 'waiting.js';

const MOST_AHEAD = 32; // slices; of 1 MiB each, they fill a link of 2 Gbit/s that is 120 ms long
const AHEAD_SECONDS = 1;

/**
 * For the request of one slice: starts the fetches of those that its reader will want next.
 *
 * A range no larger than a segment is wanted whole. In any other, it never gets further ahead than the reader has come, so
 * one who leaves early has cost little. Nor does it get further than the reader goes in a second, since on a slow link
 * those slices would delay the one that is awaited.
 */
async function readAhead(r) {
    const wanted = headers.range(r.variables.http_x_viewahead_reading);
    const slice = headers.range(r.variables.closed_range);
    if (!wanted || !slice || slice.last >= wanted.last) {
        return;
    }
    const size = slice.last - slice.first + 1;
    const rangeAt = offset => `bytes=${slice.first + offset * size}-${slice.last + offset * size}`;
    const slicesRead = Math.max(0, Math.ceil((slice.first - wanted.first) / size));
    // An earlier slice tells the file's length, and that its slices can be stored.
    const earlier = await waiting.lookUp(r, slicesRead ? rangeAt(-1) : `bytes=0-${size - 1}`);
    if (!earlier.isFresh) {
        return;
    }
    const length = headers.completeLength(earlier.probe.variables.upstream_http_content_range);
    const slicesLeft = Math.floor((Math.min(wanted.last, length - 1) - slice.first) / size);
    const isWantedWhole = wanted.last - wanted.first < storing.LARGEST_SEGMENT && !storing.isSeek(wanted, length);
    const seconds = Date.now() / 1000 - Number(r.variables.http_x_viewahead_reading_since);
    const atThisPace = Math.ceil(slicesRead * AHEAD_SECONDS / Math.max(seconds, 0.001));
    const missing = [];
    const ahead = isWantedWhole ? slicesLeft : Math.min(MOST_AHEAD, slicesLeft, slicesRead, atThisPace);
    for (let offset = ahead; offset > 0; offset--) {
        const entry = await waiting.lookUp(r, rangeAt(offset));
        if (entry.isFresh || entry.isArriving) {
            break;
        }
        missing.unshift(rangeAt(offset));
    }
    const location = `/_viewahead/ahead${r.variables.mark}`;
    missing.forEach(range => r.subrequest(location, {method: 'HEAD', args: range, detached: true}));
}

async function serveSlice(r) {
    await readAhead(r);
    r.internalRedirect(`@look_up${r.variables.mark}`);
}

export default {serveSlice};
