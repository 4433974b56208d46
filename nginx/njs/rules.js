// A provisioned site's path rewrite rules, caching rules and URL signature, as edge_app/site_rules.py has them.
// Every pattern has been vetted for the time that it can take.

import fetching from 'fetching.js';

const LONGEST_ROOT = 280;
const FILE_STATUSES = [200, 206, 304];

function rulesOf(r) {
    return JSON.parse(Buffer.from(r.variables.site_rules, 'base64').toString());
}

function pathOf(target) {
    return target.split('?')[0];
}

/** The path as the most lenient origin reads it. */
function tidied(path) {
    const decoded = text => text.replace(/%([2-6][0-9a-f]|7[0-9a-e])/gi, (_, code) => String.fromCharCode(parseInt(code, 16)));
    const plain = decoded(decoded(decoded(path))).replace(/\\/g, '/').replace(/;[^/]*/g, '');
    return plain.split('/').filter((name, index) => index === 0 || (name !== '' && name !== '.')).join('/');
}

/** What a pattern for URLs is tried on: the path below the site's, the whole path, and the URL under each root. */
function spellings(rules, path, roots) {
    const found = [];
    [path, tidied(path)].forEach(each => {
        [each.slice(rules.path.length), each].concat(roots.map(root => root + each)).forEach(spelling => {
            if (!found.includes(spelling)) {
                found.push(spelling);
            }
        });
    });
    return found;
}

function matchesAny(pattern, texts) {
    const compiled = new RegExp(pattern);
    return texts.some(text => compiled.test(text));
}

/** For $rewritten_target: what the origin is asked for, below its own folder. Empty if it is not of this site. */
function rewrittenTarget(r) {
    const rules = rulesOf(r);
    const target = r.variables.target;
    if (!target.startsWith(rules.path + '/')) {
        return '';
    }
    const folders = target.slice(0, pathOf(target).lastIndexOf('/') + 1);
    return rewrittenFolders(rules, folders) + target.slice(folders.length);
}

/** The first rule that matches counts. Its pattern may be written for the folders below the site's path, or for all. */
function rewrittenFolders(rules, folders) {
    const below = folders.slice(rules.path.length);
    for (let index = 0; index < rules.rewrites.length; index++) {
        const rule = rules.rewrites[index];
        const compiled = new RegExp(rule.pattern);
        const subject = [below, folders].find(each => compiled.test(each));
        if (subject !== undefined) {
            const mapped = subject.replace(compiled, () => rule.replacement);
            const keepsPath = subject !== below && mapped.startsWith(rules.path + '/');
            return withSlashes(keepsPath ? mapped.slice(rules.path.length) : mapped);
        }
    }
    return below;
}

function withSlashes(folders) {
    const opened = folders.startsWith('/') ? folders : '/' + folders;
    return opened.endsWith('/') ? opened : opened + '/';
}

/** In the gateway: has the first caching rule that matches stand in for what the origin says, then goes on as usual. */
function translate(r) {
    const rules = rulesOf(r);
    const status = Number(r.variables.origin_status);
    const texts = spellings(rules, pathOf(r.variables.target), rules.roots);
    const rule = rules.caching.find(each => isForStatus(each, status) && matchesAny(each.pattern, texts));
    const sent = r.headersOut;
    // What the origin calls private was made for one viewer, whatever a rule says of its URL.
    if (!rule || (rule.seconds && /private/i.test(sent['Cache-Control'] || ''))) {
        fetching.translate(r);
        return;
    }
    sent['Cache-Control'] = rule.seconds ? `max-age=${rule.seconds}` : 'no-cache, no-store';
    ['Expires', 'Age', 'Pragma'].forEach(name => delete sent[name]);
    fetching.translate(r, {expires: undefined, age: undefined});
    if (rule.seconds && !FILE_STATUSES.includes(status) && mayKeepOtherStatus(r)) {
        sent['X-Accel-Expires'] = String(rule.seconds);
    }
}

/** A part of a file, and word that it is unchanged, go by the rule for the whole. */
function isForStatus(rule, status) {
    const isFile = FILE_STATUSES.includes(status);
    if (!rule.statuses.length) {
        return isFile || !rule.seconds;
    }
    const alike = {206: [200], 304: [200, 206]}[status] || [];
    return rule.statuses.some(each => each === status || alike.includes(each));
}

/** A prefetch may come before its segment is published, and must not leave viewers a 404. */
function mayKeepOtherStatus(r) {
    const variables = r.variables;
    const isPersonal = variables.has_cookie || variables.upstream_http_set_cookie || r.headersOut['Vary'];
    return ['play', 'open', 'part', 'document'].includes(variables.purpose) && !isPersonal && !variables.disk_full;
}

/**
 * For $signature_check: sets $is_admitted, unless the URL needs a signature and has no good one, or this script fails.
 *
 * SHA-512 comes only as a promise, which cannot give a variable its value. But it waits for nothing, so it has been kept
 * by the time that NGINX goes on.
 */
function checkSignature(r) {
    mayHave(r).then(may => {
        r.variables.is_admitted = may ? '1' : '';
    }).catch(error => r.error(`a signature could not be checked: ${error}`));
}

async function mayHave(r) {
    const rules = rulesOf(r);
    const signature = rules.signature;
    const target = r.variables.request_uri.replace(/^\/_viewahead\/viewport\//, '/');
    // Of a bundle, the manifest and each part are checked by the private servers that give them.
    if (r.method === 'OPTIONS' || (target.startsWith('/_viewahead/') && !r.variables.climbs)) {
        return true;
    }
    const path = pathOf(target);
    const ownRoot = `${r.variables.scheme}://${r.variables.http_host || r.variables.host}`.slice(0, LONGEST_ROOT);
    if (!matchesAny(signature.pattern, spellings(rules, path, rules.roots.concat([ownRoot])))) {
        return true;
    }
    const query = target.slice(path.length + 1);
    const token = /^([\w-]{86})(?:=|%3[Dd]){0,2}$/.exec(argument(query, signature.token_name));
    const expiry = argument(query, signature.expiry_name);
    if (!token || !/^\d{1,15}$/.test(expiry) || Number(expiry) < Math.floor(Date.now() / 1000)) {
        return false;
    }
    const roots = [ownRoot].concat(rules.roots, rules.listening_roots);
    for (let index = 0; index < roots.length; index++) {
        const text = signedText(signature, roots[index] + path, expiry, r.variables.viewer);
        const digest = await crypto.subtle.digest('SHA-512', Buffer.from(text));
        if (areEqual(Buffer.from(digest).toString('base64url'), token[1])) {
            return true;
        }
    }
    return false;
}

function signedText(signature, url, expiry, address) {
    const signedAddress = signature.address_name ? `&${signature.address_name}=${address.replace(/^::ffff:/, '')}` : '';
    return `${url}&${signature.expiry_name}=${expiry}${signedAddress}&${signature.passphrase_name}=${signature.passphrase}`;
}

/** Its value, or "" unless the query has it just once. */
function argument(query, name) {
    const found = query.split('&').filter(each => each.startsWith(name + '='));
    return found.length === 1 ? found[0].slice(name.length + 1) : '';
}

/** It takes as long wherever they differ. */
function areEqual(expected, given) {
    let difference = 0;
    for (let index = 0; index < expected.length; index++) {
        difference |= expected.charCodeAt(index) ^ given.charCodeAt(index);
    }
    return difference === 0;
}

export default {rewrittenTarget, translate, checkSignature};
