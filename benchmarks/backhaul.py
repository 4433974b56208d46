"""Bytes from the origin beside plain NGINX, live, with a catalogue ten times the cache.

Each cache has an origin of its own, and all play the same viewers. The two edges take turns: together they fill two
slow cores, and one then sheds its prefetches.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from benchmarks.support import peers, zipf_catalogue
from benchmarks.support.large_audience import ManifestCachingOrigin, scripted_viewers
from benchmarks.support.load_generator import LoadGenerator, Round, Viewer
from benchmarks.support.testbed import edge_before, scratch
from benchmarks.support.zipf_catalogue import CACHE_BYTES, STARTING_SEGMENTS, THRIFTY_OVERFETCH, VIDEO_SECONDS
from prediction.offline.reference_video import reference_manifest

_ARRIVALS_PER_SECOND = 2
_SECONDS, _QUICK_SECONDS = 250, 180  # over which viewers arrive
_FILLING_SECONDS = 90  # are not counted
_MANIFEST = reference_manifest(VIDEO_SECONDS)


def run(quick: bool) -> dict[str, Any]:
    audience = zipf_catalogue.audience(_ARRIVALS_PER_SECOND, _QUICK_SECONDS if quick else _SECONDS)
    viewers = [_sharp_tiles_apart(each) for each in scripted_viewers(audience, VIDEO_SECONDS, _MANIFEST)]
    size = f"--cache-size={CACHE_BYTES}"
    with ExitStack() as stack, ThreadPoolExecutor(2) as threads:
        generator = LoadGenerator(stack.enter_context(scratch()))
        origins = [stack.enter_context(ManifestCachingOrigin({"/v/manifest.mpd": _MANIFEST})) for _ in range(3)]
        urls = [
            stack.enter_context(peers.plain_nginx(origins[0].url, str(CACHE_BYTES))).url,
            stack.enter_context(edge_before(origins[1].url, size)).url,
            stack.enter_context(edge_before(origins[2].url, size, f"--overfetch={THRIFTY_OVERFETCH}")).url,
        ]
        plain, default = threads.map(partial(_play, generator, viewers), origins[:2], urls[:2])
        thrifty = _play(generator, viewers, origins[2], urls[2])
    for each in (default, thrifty):
        each["backhaul"] = each["origin_bytes"] / plain["origin_bytes"]
    return {**default, "viewers": len(viewers), "thrifty": {"overfetch": THRIFTY_OVERFETCH, **thrifty}, "plain": plain}


def _is_sharp(path: str) -> bool:
    return path.endswith(".m4s") and "-q0-" not in path


def _sharp_tiles_apart(viewer: Viewer) -> Viewer:
    """The load generator counts hits for each round, and only tiles above the lowest quality count."""
    rounds = [
        Round(time, own)
        for time, paths in viewer.rounds
        for is_sharp in (True, False)
        if (own := [path for path in paths if _is_sharp(path) == is_sharp])
    ]
    return viewer._replace(rounds=rounds)


def _play(
    generator: LoadGenerator, viewers: Sequence[Viewer], origin: ManifestCachingOrigin, url: str
) -> dict[str, Any]:
    bytes_before: list[int] = []
    threading.Timer(_FILLING_SECONDS, lambda: bytes_before.append(origin.media_bytes)).start()
    outcomes = generator.play(url, viewers, viewers[-1].arrival + VIDEO_SECONDS + 10)
    arrivals = [viewer.arrival for viewer in viewers for _ in viewer.rounds]
    sharp = [
        outcome
        for outcome, arrival in zip(outcomes, arrivals, strict=True)
        if arrival > _FILLING_SECONDS and _is_sharp(outcome.round.paths[0])
    ]
    # A viewer asks for a segment as the one before starts to play.
    later = [each for each in sharp if each.round.time >= STARTING_SEGMENTS - 1]
    return {
        "hit_rate": sum(each.hits for each in later) / sum(len(each.round.paths) for each in later),
        "hit_rate_with_starts": sum(each.hits for each in sharp) / sum(len(each.round.paths) for each in sharp),
        "origin_bytes": origin.media_bytes - bytes_before[0],
        "failed_requests": sum(each.failed for each in outcomes),
    }
