// The Age of a stored reply. A hit may run this script, and each import would add to the cost of that.

/** The seconds since the reply was made. NGINX does not tell when it arrived, so its Date has to. */
function ageOf(r) {
    const variables = r.variables;
    const now = Math.floor(Date.now() / 1000);
    const made = variables.upstream_http_x_made;
    if (made) {
        return Math.max(0, now - parseInt(made, 10)) || 0;
    }
    const stated = Math.max(0, parseInt(variables.upstream_http_age, 10)) || 0;
    const sinceDate = Math.max(0, now - Date.parse(variables.upstream_http_date) / 1000) || 0;
    // Some caches pass the origin's Date on, and others write their own.
    return sinceDate >= stated ? sinceDate : stated + sinceDate;
}

export default {ageOf};
