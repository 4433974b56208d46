// Waiting for a fetch that is under way, for as long as it is healthy.
//
// NGINX's cache lock wakes nobody, and knows nothing of progress. So a waiting request looks the entry up again and
// again, and watches the file that NGINX is writing.

import crypto from 'crypto';
import fs from 'fs';

import storing from 'storing.js';

// Milliseconds. Between two lookups lies a tenth of the wait so far, within these bounds.
const SHORTEST_PAUSE = 8;
const LONGEST_PAUSE = 100;
// Most fetches end sooner, so only then is their file searched for. It is also all the patience that there is for what
// may be a stream or may never be stored.
const BRIEF_WAIT = 100;
const LONGEST_REST = 30000; // a fetch that would need longer at its present rate is as good as stuck
// Bytes a millisecond: 20 Mbit/s. A slower reply without a length may be a low-latency segment that is still being made.
const LEAST_RATE_WITHOUT_LENGTH = 2500;
const HEADER_BYTES = 8192;

/** What the cache has for this range of the request's URL, or for all of it with "". */
async function lookUp(r, range) {
    const probe = await r.subrequest(`/_viewahead/probe${r.variables.mark}`, {method: 'HEAD', args: range});
    const status = probe.variables.upstream_cache_status;
    // NGINX's clock stands still unless the probe has to wait for the lock.
    const isLocked = status === 'MISS' && probe.variables.request_time !== '0.000';
    return {
        probe,
        isFresh: status === 'HIT',
        isExpired: status === 'STALE' || status === 'UPDATING',
        isArriving: isLocked || status === 'UPDATING',
    };
}

/** As `lookUp`, once no healthy fetch is under way. So if the entry `isArriving`, that fetch is not worth waiting for. */
async function settled(r, range) {
    let entry = await lookUp(r, range);
    if (!entry.isArriving) {
        return entry;
    }
    r.variables.has_waited = '1';
    const began = Date.now();
    const isHealthy = watch(r.rawVariables.probed_key, patienceOf(r));
    while (entry.isArriving && isHealthy()) {
        const pause = Math.min(LONGEST_PAUSE, Math.max(SHORTEST_PAUSE, (Date.now() - began) / 10));
        await new Promise(resolve => setTimeout(resolve, Math.round(pause)));
        entry = await lookUp(r, range);
    }
    return entry;
}

/** Milliseconds for which a fetch may show no progress. */
function patienceOf(r) {
    const patience = Number(r.variables.collision_wait);
    return r.variables.kind_by_name === 'segment' ? patience : Math.min(patience, BRIEF_WAIT);
}

/** Gives a function that says whether the fetch for this key is still worth waiting for. */
function watch(key, patience) {
    const brief = Math.min(patience, BRIEF_WAIT);
    let since = Date.now();
    let due = since + brief;
    let file;
    return function () {
        const now = Date.now();
        if (now < due) {
            return true;
        }
        const before = file;
        file = before ? grown(before) : unfinishedFile(key);
        if (!file && !before) {
            due = Math.min(now + (now - since), since + patience);
            return now - since < patience;
        }
        const elapsed = now - since;
        since = now;
        due = now + (file && file.length ? patience : brief);
        if (!file || !before) {
            return !(file && file.length > storing.LARGEST_SEGMENT);
        }
        const leastRate = file.length ? Math.max(1, file.length - file.size) / LONGEST_REST : LEAST_RATE_WITHOUT_LENGTH;
        return (file.size - before.size) / elapsed >= leastRate && file.size <= 2 * storing.LARGEST_SEGMENT;
    };
}

/** The file that NGINX is filling for a key, with its `size` so far and the `length` that its reply promised. */
function unfinishedFile(key) {
    const name = crypto.createHash('md5').update(key).digest('hex');
    const folder = `cache/${name.slice(-2)}`;
    try {
        const newest = fs.readdirSync(folder).filter(each => each.startsWith(`${name}.`)).sort().pop();
        return newest && grown({path: `${folder}/${newest}`, length: promisedLength(`${folder}/${newest}`)});
    } catch (error) {
        return undefined; // it has just been finished, or its folder has yet to be made
    }
}

function promisedLength(path) {
    const start = Buffer.alloc(HEADER_BYTES);
    const descriptor = fs.openSync(path, 'r');
    fs.readSync(descriptor, start, 0, HEADER_BYTES, 0);
    fs.closeSync(descriptor);
    const header = start.subarray(start.indexOf('\nKEY: '), start.indexOf('\r\n\r\n'));
    const stated = /\r\ncontent-length: *(\d+)/i.exec(Buffer.from(header).toString());
    return stated ? Number(stated[1]) : undefined;
}

/** The same file as it is now, or undefined if its fetch has ended. */
function grown(file) {
    try {
        return {path: file.path, length: file.length, size: fs.statSync(file.path).size};
    } catch (error) {
        return undefined;
    }
}

export default {lookUp, settled};
