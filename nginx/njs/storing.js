// The storing rules, after RFC 9111. They touch nothing of NGINX, so a table tests them. See docs/reference/caching.md.
//
// A request has: purpose, kindByName, range, hasCookie, hasCredentials, forcesCaching, isDiskFull,
// isBlockingReload, and hasSegmentSettings if its site has --force-caching or --ignore-query.
// A reply has: status, kindByType, length, setsCookie, and the text of its headers: cacheControl, expires, date, age,
// vary, contentRange.

import headers from 'headers.js';

// Bytes. No segment is larger, and a viewer who looks into a larger file must not pull all of it.
const LARGEST_SEGMENT = 32 * 1024 * 1024;
// A longer range that runs to its file's end is a seek, of which little may be read.
const LONGEST_TAIL = 8 * 1024 * 1024;
const SMALLEST_UNTYPED_SEGMENT = 1000; // a clock has no type either, and is shorter
const KEY_BYTES = 16; // of a key for HLS's AES-128, which has no name or type of its own
const LONGEST_VARY = 128; // that NGINX can store
// A segment with this many seconds left may be kept for its whole lifetime, as if it had no Age. Its bytes never change.
const AMPLE_SECONDS = 60;

/**
 * What to do with a reply.
 *
 * `refusal` says why it must not be stored, and is "" if it may be. `lifetime` is the seconds for which it stays fresh,
 * and undefined for --default-ttl. `vary` lists the request headers that tell its variants apart.
 */
function decide(request, reply) {
    const stated = statedKind(request, reply);
    const kind = stated || guessedKind(reply);
    const isForced = request.forcesCaching && stated === 'segment';
    const vary = isForced ? [] : varyOf(request, reply);
    const lifetime = isForced ? undefined : remainingLifetime(reply);
    const refusal = refusalOfKind(request, reply, kind, stated)
        || (isForced ? '' : refusalOfPrivacy(request, reply, vary) || refusalOfFreshness(reply, kind, lifetime))
        || refusalOfSize(request, reply);
    return {kind, refusal, lifetime, vary};
}

/**
 * "segment", "manifest" if the app has yet to see it, or "document": by what the origin says in a name, a type or the
 * manifest that led to a prefetch. "" if it says nothing.
 */
function statedKind(request, reply) {
    if (request.purpose === 'document') {
        return 'document';
    }
    if (reply.kindByType === 'manifest' || (reply.kindByType === 'playlist' && !request.isBlockingReload)) {
        return 'manifest';
    }
    const name = request.kindByName === 'other' ? '' : request.kindByName;
    const type = reply.kindByType === 'other' || reply.kindByType === 'untyped' ? '' : reply.kindByType;
    if (name || type) {
        return (name || type) === 'segment' && (type || name) === 'segment' ? 'segment' : 'document';
    }
    return request.purpose === 'prefetch' ? 'segment' : '';
}

function guessedKind(reply) {
    const isBinary = reply.kindByType === 'untyped' && reply.length >= SMALLEST_UNTYPED_SEGMENT;
    return reply.status === 206 || isBinary ? 'segment' : 'document';
}

/** The names in Vary, less those of headers that are the same for every request whose reply is stored. */
function varyOf(request, reply) {
    const neverSent = /^(|origin|accept|accept-encoding|access-control-request-(headers|method)|authorization)$/;
    const names = reply.vary ? reply.vary.toLowerCase().split(/[ ,]+/).filter(name => !neverSent.test(name)) : [];
    // A request for a manifest passes the cache by if it has a cookie.
    return request.purpose === 'document' ? names.filter(name => name !== 'cookie') : names;
}

/** Seconds from when the reply was made. Undefined if it states none, and NaN if what it states cannot be read. */
function statedLifetime(reply) {
    const name = /s-maxage/i.test(reply.cacheControl) ? 's-maxage' : 'max-age';
    const stated = headers.directive(reply.cacheControl, name);
    if (stated !== undefined || !reply.expires) {
        return stated;
    }
    return headers.time(reply.expires) - (headers.time(reply.date) || Math.floor(Date.now() / 1000));
}

function remainingLifetime(reply) {
    const stated = statedLifetime(reply);
    return stated === undefined ? undefined : stated - headers.age(reply.age);
}

function refusalOfKind(request, reply, kind, stated) {
    if (kind === 'manifest') {
        return 'manifest';
    }
    if (request.purpose !== 'prefetch' && isKey(request, reply)) {
        return 'key';
    }
    if (request.isDiskFull) {
        return 'disk';
    }
    // The entry would be found under any token or credentials. A 304 renews one that was known for a segment.
    const hasSegmentsKey = request.hasSegmentSettings && request.purpose !== 'document';
    if (hasSegmentsKey && reply.status !== 304 && stated !== 'segment') {
        return 'kind';
    }
    const isEmpty = reply.status === 204 || (reply.length === 0 && reply.status !== 304);
    return kind === 'segment' && isEmpty ? 'empty' : '';
}

function isKey(request, reply) {
    const length = reply.status === 206 ? headers.completeLength(reply.contentRange) : reply.length;
    return length === KEY_BYTES || request.kindByName === 'key' || reply.kindByType === 'key';
}

function refusalOfPrivacy(request, reply, vary) {
    if (request.hasCredentials) {
        return 'Authorization';
    }
    if (reply.setsCookie) {
        return 'Set-Cookie';
    }
    const isPersonal = vary.some(name => name === '*' || name === 'x-forwarded-for' || (name === 'cookie' && request.hasCookie));
    // The app asks for a manifest with few of the viewer's headers, so the cache could not tell its variants apart.
    const isIndistinct = request.purpose === 'document' && vary.length > 0;
    return isPersonal || isIndistinct || vary.join(', ').length > LONGEST_VARY ? 'Vary' : '';
}

function refusalOfFreshness(reply, kind, lifetime) {
    if (/private|no-store|no-cache/i.test(reply.cacheControl)) {
        return 'Cache-Control';
    }
    if (lifetime === undefined) {
        // A 304 that states no lifetime renews the stored one.
        return kind === 'segment' || reply.status === 304 ? '' : 'Content-Type';
    }
    if (lifetime > 0) {
        return '';
    }
    if (statedLifetime(reply) > 0) {
        return 'Age';
    }
    return /max-?age/i.test(reply.cacheControl) ? 'Cache-Control' : 'Expires';
}

function refusalOfSize(request, reply) {
    if (reply.status === (request.range ? 200 : 206)) {
        return 'Range';
    }
    const mayWantLittle = request.purpose === 'open' || request.purpose === 'peek' || request.purpose === 'hint';
    if (mayWantLittle && reply.length > LARGEST_SEGMENT) {
        return 'large';
    }
    const range = request.purpose === 'play' && headers.range(request.range);
    return range && isSeek(range, headers.completeLength(reply.contentRange)) ? 'large' : '';
}

/** Whether a range runs far, and from within a file of this length to its end. */
function isSeek(range, length) {
    return range.first > 0 && range.last + 1 >= length && length - range.first > LONGEST_TAIL;
}

/** Whether NGINX, left to read the origin's own headers, would keep a reply otherwise than the verdict says. */
function isMisread(request, reply, verdict) {
    if (verdict.vary.length) {
        return true;
    }
    if (verdict.lifetime === undefined) {
        return false;
    }
    // NGINX ignores Age.
    const mayOverstay = verdict.kind === 'segment' && verdict.lifetime >= AMPLE_SECONDS;
    if (headers.age(reply.age) > 0 && !mayOverstay) {
        return true;
    }
    // Where a reply states several lifetimes, it may stop at the one that does not count.
    return /max-?age=0+\b/i.test(reply.cacheControl) || (Boolean(reply.expires) && !(headers.time(reply.expires) > Date.now() / 1000));
}

/** Whether an expired reply, `age` seconds old, may stand in for an origin that fails. */
function mayServeStale(request, reply, age) {
    if (request.forcesCaching && statedKind(request, reply) === 'segment') {
        return true;
    }
    if (/must-revalidate|proxy-revalidate|s-maxage/i.test(reply.cacheControl)) {
        return false;
    }
    const grace = headers.directive(reply.cacheControl, 'stale-if-error');
    return grace === undefined || Math.max(0, age - (statedLifetime(reply) || 0)) < grace;
}

export default {LARGEST_SEGMENT, isSeek, decide, statedKind, isMisread, mayServeStale};
