// Where a miss goes that is not an ordinary one: it is a range, its entry has expired, or that is being fetched already.

import age from 'age.js';
import exchange from 'exchange.js';
import headers from 'headers.js';
import storing from 'storing.js';
import waiting from 'waiting.js';

async function route(r) {
    const location = await locationFor(r);
    r.internalRedirect(location + r.variables.mark);
}

async function locationFor(r) {
    const variables = r.variables;
    const ownRange = variables.closed_range;
    if (await isInLeadingBytes(r)) {
        return '@leading';
    }
    if (await isStoredUnchanged(r)) {
        variables.stored_range = variables.http_range;
        return '@stored';
    }
    const own = await waiting.settled(r, ownRange);
    if (own.isFresh) {
        return '@stored';
    }
    if (ownRange && (await waiting.settled(r, '')).isFresh) {
        variables.stored_range = '';
        return '@stored';
    }
    if (await isOfSlicedFile(r)) {
        return await isInStoredSlice(r) ? '@slice' : '@slices';
    }
    if (isUnbounded(r)) {
        const mayBeStored = own.probe.variables.upstream_cache_status !== 'BYPASS';
        return variables.can_slice && mayBeStored ? '@slices' : '@pass';
    }
    if (own.isExpired) {
        const seconds = age.ageOf(own.probe);
        return storing.mayServeStale(exchange.requestOf(r), exchange.replyOf(own.probe), seconds) ? '@refresh' : '@again';
    }
    if (own.isArriving) {
        return '@again';
    }
    // Only the reply tells whether bytes=0- means a segment or a whole film, and only the gateway can act on that.
    return variables.purpose === 'open' ? '/_viewahead/gateway' : '@fetch';
}

/** Whether a player's range can be cut from its file's leading bytes, which the observer has had stored. */
async function isInLeadingBytes(r) {
    const range = headers.range(r.variables.closed_range);
    const size = Number(r.variables.leading_bytes);
    if (r.variables.purpose !== 'play' || !r.variables.can_slice || !range || range.last >= size) {
        return false;
    }
    const leading = await waiting.settled(r, `bytes=0-${size - 1}`);
    return leading.isFresh && headers.completeLength(leading.probe.variables.upstream_http_content_range) > range.first;
}

/** Whether a player's range is of a file whose first slice the cache has. All its bytes are then stored as slices. */
async function isOfSlicedFile(r) {
    const variables = r.variables;
    const range = headers.range(variables.http_range);
    if (!range || !variables.can_slice || !['play', 'open', 'peek'].includes(variables.purpose)) {
        return false;
    }
    const first = await waiting.lookUp(r, `bytes=0-${Number(variables.slice_bytes) - 1}`);
    // A file may have grown since.
    const length = headers.completeLength(first.probe.variables.upstream_http_content_range);
    return first.isFresh || first.isExpired ? range.first < length : first.isArriving;
}

/** Whether a range can be cut from one slice that is there, which spares it a second hop. */
async function isInStoredSlice(r) {
    const range = headers.range(r.variables.closed_range);
    const size = Number(r.variables.slice_bytes);
    const start = range && range.first - range.first % size;
    if (!range || range.last >= start + size) {
        return false;
    }
    const slice = await waiting.lookUp(r, `bytes=${start}-${start + size - 1}`);
    return slice.isFresh;
}

/** Whether a range with If-Range is stored, from that very file. A browser asks so for all but a file's first range. */
async function isStoredUnchanged(r) {
    const validator = r.variables.http_if_range;
    const range = headers.range(r.variables.http_range);
    if (!validator || validator.startsWith('W/') || !range || range.last === Infinity) {
        return false;
    }
    const own = await waiting.settled(r, r.variables.http_range);
    const stored = own.probe.variables;
    return own.isFresh && [stored.upstream_http_etag, stored.upstream_http_last_modified].includes(validator);
}

/** Whether a player asks for a range that may be far more than it will read. */
function isUnbounded(r) {
    const variables = r.variables;
    if (!['play', 'peek'].includes(variables.purpose) || !variables.http_range) {
        return false;
    }
    const range = headers.range(variables.closed_range);
    if (range) {
        return range.last - range.first >= storing.LARGEST_SEGMENT;
    }
    return variables.http_range !== 'bytes=0-' || Boolean(variables.http_if_range);
}

export default {route};
