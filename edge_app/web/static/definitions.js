// What each figure means, exactly. All are for the chosen range unless they say otherwise.

const RANKS = " Percentiles are interpolated between a histogram's bounds.";

export const DEFINITIONS = {
  "Origin": "Judged by the edge's own requests, from 5 seconds before the latest that went badly. Down: the last three got no answer. Failing: 5% got 5xx, 429, a body cut short or no answer. Slow: most took over 500 ms to begin. Unknown: not asked for a minute.",
  "Replies": "Of each site's requests, from 15 seconds before the latest that went badly, and for 15 seconds after it. Failing: 2%, and at least two, got 5xx. Refused: a quarter, and at least ten, got 4xx.",
  "Processes": "The processes that the supervisor runs. Players need only NGINX.",
  "Load": "Shedding: prefetches are left out so that viewers come first, or requests came too fast to be predicted from.",
  "Disk": "Full: the disk that holds the cache has too little room to store segments.",
  "Prefetching": "Whether anything keeps this video from being prefetched just now. Idle: nothing does, but nobody is watching.",
  "Requests": "Every request of a player, known video or not: segments, manifests, bundles, HEAD, refusals and errors. Players' reports are left out.",
  "2xx": "Replies that succeeded.",
  "3xx": "Redirects, and 304 Not Modified.",
  "4xx": "Refusals by the origin or the edge, and 499 for a player that left before its reply.",
  "5xx": "Failures. 502 and 504 mostly mean that the origin could not be reached.",
  "Prefetches shed": "Prefetches that were worth their bytes, but found no room on the origin's link, under its cap or on this node.",
  "Requests shed": "Requests that were served and counted but not predicted from, because they came too fast or the CPU was spent.",
  "Counted for": "How much of the range the edge was counting in. The figures leave out the time before it started, and while its observer was not running.",
  "Partly counted": "For this long, one observer's requests are missing from the sums: it was not running, or was killed before it had saved them.",
  "Viewers": "Viewers who were served a segment of a known video in the last five seconds.",

  "Request hit ratio": "Requests answered from the cache alone ÷ all requests, errors and manifests included. A request that waited for a fetch under way is a miss.",
  "Byte hit ratio": "Body bytes sent from the cache ÷ all body bytes sent to players.",
  "Viewport hit rate": "Hits ÷ requests, for tiles above the lowest quality. For untiled video, for all its segments. Errors are left out.",
  "Segment hits": "Segments whose tiles were all hits ÷ segments asked for. A player waits for the slowest tile. Errors are left out.",
  "Turn hits": "Hits ÷ requests, for tiles asked for again at a higher quality after a head turn.",
  "Plain cache": "What a cache without prefetching would have had on the same requests: each first use of a prefetch is a miss, and nothing unused is fetched.",

  "Response time": `From a request's first byte to its reply's last, for hits and misses of media together. Errors are left out.${RANKS}`,
  "Hits": `From a request's first byte to its reply's last, for media found in the cache. NGINX times to the millisecond.${RANKS}`,
  "Misses": `From a request's first byte to its reply's last, for media that had to wait for the origin.${RANKS}`,
  "Origin time to first byte": `From asking the origin to its reply's headers, connecting included, for misses and prefetches.${RANKS}`,
  "Whole segment": `From a viewer's first request for a segment to the end of its last tile. Tiles after a head turn are left out.${RANKS}`,
  "Motion to glass": `From a head turn to the first wholly sharp frame, as players reported it.${RANKS}`,
  "Predicting": `Time that a worker took to predict and plan for one batch of viewers.${RANKS}`,
  "Queue delay": `The rest of a batch's way: from the observer through the workers, and back.${RANKS}`,

  "Waiting saved": "Hits that were the first use of a prefetch × the origin's mean time to first byte ÷ all requests. A player that asks for tiles side by side waits less than their sum.",
  "Extra origin traffic": "Bytes taken from the origin ÷ those that a plain cache would have taken, less 1.",
  "Origin bytes": "Body bytes taken from the origin: misses, prefetches, manifests and side files.",
  "Origin offload": "1 − bytes taken from the origin ÷ bytes sent to players. It is below 0 while more is fetched than sent, as for a cold video with one viewer.",
  "Prefetch used": "Prefetched bytes that a viewer then got, sparing a fetch.",
  "wasted": "Prefetched bytes that no viewer got within 15 seconds. They stay in the cache, and count as used if one comes later.",
  "pending": "Prefetched bytes that are neither used nor wasted yet. This is now, not over the range.",
  "Cache": "The size of the cache's files now. Above 1,000 files it is estimated from a sample.",
};
