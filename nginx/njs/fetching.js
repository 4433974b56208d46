// Applying the storing rules to a reply, once its headers have arrived and before NGINX stores it.

import fs from 'fs';

import exchange from 'exchange.js';
import headers from 'headers.js';
import storing from 'storing.js';

// For how long after the last reply that needed the gateway a site's files of that kind still take it.
const DETOUR_MILLISECONDS = 10 * 60 * 1000;

/** For $unstored: why the origin's reply is not stored, or "-". */
function judge(r) {
    const judged = examine(r);
    if (!judged) {
        return '-';
    }
    const verdict = judged.verdict;
    if (verdict.refusal === 'Range' && judged.reply.status === 200 && !/^(prefetch|hint)$/.test(judged.request.purpose)) {
        // This origin ignores Range. Once its file is stored whole, ranges are cut from that.
        r.subrequest(`/_viewahead/ahead${r.variables.mark}`, {method: 'HEAD', detached: true});
    }
    if (r.variables.is_direct && needsGateway(judged)) {
        startDetour(r);
        if (judged.isMisread) {
            return 'gateway';
        }
    }
    // A variant is stored, but a prefetch cannot reach it.
    const isVariant = verdict.vary.some(name => /^(user-agent|referer|accept-language)$/.test(name));
    return verdict.refusal || (isVariant ? 'variant' : '-');
}

/** For $every_vary. */
function everyVary(r) {
    return r.headersOut['Vary'] || '';
}

function examine(r, overruled) {
    const request = exchange.requestOf(r);
    const reply = Object.assign(exchange.replyOf(r), overruled);
    if (![200, 204, 206, 304].includes(reply.status)) {
        return undefined;
    }
    const verdict = storing.decide(request, reply);
    // Were it stored, the origin's own X-Accel-Redirect would be obeyed where the gateway's is.
    const steers = Boolean(r.variables.upstream_http_x_accel_redirect);
    const isMisread = !verdict.refusal && (steers || storing.isMisread(request, reply, verdict));
    return {request, reply, verdict, isMisread};
}

function needsGateway(judged) {
    // It may be a low-latency segment. NGINX holds the end of a chunk back unless the gateway passes it on in one piece.
    const isChunked = isNaN(judged.reply.length) && judged.verdict.kind === 'segment' && judged.reply.status === 200;
    return judged.isMisread || judged.verdict.kind === 'manifest' || isChunked;
}

function startDetour(r) {
    try {
        fs.writeFileSync(r.variables.detour_file, '');
    } catch (error) {
        // The disk is full, so nothing is stored anyway.
    }
}

function endDetourIfDue(r) {
    try {
        if (Date.now() - fs.statSync(r.variables.detour_file).mtimeMs > DETOUR_MILLISECONDS) {
            fs.unlinkSync(r.variables.detour_file);
        }
    } catch (error) {
        // There is none.
    }
}

/** In the gateway: rewrites the headers so that NGINX's cache does what the rules say. `overruled` replaces the reply's. */
function translate(r, overruled) {
    const judged = r.variables.purpose && examine(r, overruled);
    if (!judged) {
        return;
    }
    (needsGateway(judged) ? startDetour : endDetourIfDue)(r);
    const verdict = judged.verdict;
    const sent = r.headersOut;
    const location = otherLocation(judged);
    if (location) {
        // NGINX would keep these through the redirect, beside those of the next reply.
        ['Cache-Control', 'Expires', 'Set-Cookie', 'Accept-Ranges'].forEach(name => delete sent[name]);
        sent['X-Accel-Redirect'] = location + r.variables.mark;
        return;
    }
    // Before 1.23, NGINX obeys the lines of these one by one.
    sent['Vary'] = verdict.vary.join(', ');
    sent['Cache-Control'] = judged.reply.cacheControl.split(',').map(each => each.trim()).filter(Boolean).join(', ');
    sent['X-Made'] = String(Math.floor(Date.now() / 1000) - headers.age(judged.reply.age));
    if (verdict.refusal) {
        sent['X-Accel-Expires'] = '@1'; // for a 304, which would else renew the entry
    } else if (verdict.lifetime) {
        sent['X-Accel-Expires'] = String(verdict.lifetime);
    }
}

/** Where a player's request belongs, if only its reply could tell. */
function otherLocation(judged) {
    const purpose = judged.request.purpose;
    if (judged.verdict.refusal === 'manifest' && !judged.request.range && ['play', 'open', 'peek'].includes(purpose)) {
        return '@manifest';
    }
    return judged.verdict.refusal === 'large' && purpose === 'open' ? '@slices' : '';
}

export default {judge, everyVary, translate};
