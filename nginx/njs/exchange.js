// A request and its reply, from NGINX's variables, in the terms of the storing rules.

function requestOf(r) {
    const variables = r.variables;
    const segmentSettings = variables.segment_settings;
    return {
        purpose: variables.purpose,
        kindByName: variables.kind_by_name,
        range: variables.closed_range,
        hasCookie: Boolean(variables.has_cookie),
        hasCredentials: Boolean(variables.has_credentials),
        forcesCaching: segmentSettings === 'force',
        hasSegmentSettings: Boolean(segmentSettings),
        isDiskFull: Boolean(variables.disk_full),
        isBlockingReload: Boolean(variables.arg__hls_msn),
    };
}

/** As the origin sent it, though the viewer may get a 304 or a part of it. */
function replyOf(r) {
    const variables = r.variables;
    return {
        status: Number(variables.origin_status),
        kindByType: variables.kind_by_type,
        length: parseInt(variables.upstream_http_content_length, 10),
        setsCookie: variables.upstream_http_set_cookie !== undefined,
        expires: variables.upstream_http_expires,
        date: variables.upstream_http_date,
        age: variables.upstream_http_age,
        contentRange: variables.upstream_http_content_range,
        // Before NGINX 1.23 a variable has only the first line of a header.
        cacheControl: r.headersOut['Cache-Control'] || '',
        vary: r.headersOut['Vary'] || '',
    };
}

export default {requestOf, replyOf};
