// What NGINX's configuration calls.

import exchange from 'exchange.js';
import fetching from 'fetching.js';
import routing from 'routing.js';
import slices from 'slices.js';

export default {
    age: exchange.ageOf,
    route: routing.route,
    serveSlice: slices.serveSlice,
    judge: fetching.judge,
    judgeDirect: fetching.judgeDirect,
    translate: fetching.translate,
};
