// Which cookies pass with --force-caching, where a reply may be a segment or any other file.

import exchange from 'exchange.js';
import storing from 'storing.js';

/** A cookie passes only if it has just been set for this viewer, and not by a segment. */
function dropShared(r) {
    const isOwn = ['MISS', 'EXPIRED'].includes(r.variables.upstream_cache_status);
    if (!isOwn || storing.statedKind(exchange.requestOf(r), exchange.replyOf(r)) === 'segment') {
        delete r.headersOut['Set-Cookie'];
    }
}

export default {dropShared};
