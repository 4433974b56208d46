// Reading HTTP's headers. This and the other scripts keep to what njs 0.7.9 understands.

const LONGEST_SECONDS = 999999999;

/** A whole number of seconds, or NaN for any other text. */
function seconds(text) {
    return /^\d+$/.test(text) ? Math.min(Number(text), LONGEST_SECONDS) : NaN;
}

/** Seconds since 1970, or NaN. Date.parse alone would take "0" for a year. */
function time(text) {
    return /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/.test(text) ? Date.parse(text) / 1000 : NaN;
}

/** The argument of a directive of Cache-Control, in seconds: NaN if it is no number, undefined without the directive. */
function directive(cacheControl, name) {
    const items = cacheControl.toLowerCase().replace(/"[^"]*"/g, '""').split(/[ ,;]+/);
    const item = items.find(each => each === name || each.startsWith(name + '='));
    return item === undefined ? undefined : seconds(item.slice(name.length + 1));
}

/** What Age says: 0 without the header, and as old as can be if it is no number. */
function age(text) {
    const stated = text ? seconds(text.split(',')[0]) : 0;
    return isNaN(stated) ? LONGEST_SECONDS : stated;
}

/** The `first` and `last` byte of a single range, or undefined. An open range ends at Infinity. */
function range(text) {
    const ends = /^bytes=(\d+)-(\d*)$/.exec(text);
    return ends ? {first: Number(ends[1]), last: ends[2] ? Number(ends[2]) : Infinity} : undefined;
}

/** The whole file's length by Content-Range, or NaN. */
function completeLength(contentRange) {
    return parseInt((contentRange || '').split('/')[1], 10);
}

export default {time, directive, age, range, completeLength};
