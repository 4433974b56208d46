// Reading the access check's reply.

/** For $forbids_keeping: "1" if any line of its Cache-Control says that the approval is not to be kept. */
function forbidsKeeping(r) {
    return /no-store|no-cache/i.test(r.headersOut['Cache-Control']) ? '1' : '';
}

export default {forbidsKeeping};
