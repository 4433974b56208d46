"""What should I change? Each reason for not prefetching, with the setting that mends it."""

from collections.abc import Iterator, Sequence
from typing import Any

from edge_app.monitoring.metrics import needs_attention
from edge_app.monitoring.observer_poll import ObserverPoll
from edge_app.node import Node
from prediction.admission.gate import CAP, LINK, NODE

_NAMED_VIDEOS = 5
_FEWEST_TO_JUDGE = 200
_LATE_SHARE, _LOW_HIT_RATE, _SPENT_SHARE = 0.2, 0.9, 0.8
# By the start of a reason. The first that fits is given.
CURES = (
    ("unparsed", "Run `viewahead inspect` on the manifest's URL, and mend what it names."),
    ("unlisted", "Run `viewahead inspect` on the playlist's URL, to see why its media playlists cannot be had."),
    (
        "elsewhere",
        "Make that server the `--origin`, or the manifest's URLs relative. If it is the origin under another name, "
        "give that in `--origin-host`.",
    ),
    ("redirected", "Have the origin serve the segments itself, or make the server that it names the `--origin`."),
    ("uncacheable: the origin ignores Range", "Have the origin honour Range, or package one file for each segment."),
    ("uncacheable", "Change the origin's headers. If every viewer may get the same bytes, use `--force-caching`."),
    ("unsliced", "Install an NGINX that has the module: `apt install nginx libnginx-mod-http-js`."),
    ("stale", "Let the edge fetch the manifest by itself: `--origin-header` gives it a credential."),
    ("not kept: the origin", "Look at the packager: it publishes segments before it has written them."),
    ("not kept: the disk", "Free some disk, or lower `--cache-size` so that the cache fits."),
    ("not kept", "Raise `--cache-size`, or `--cache-idle`."),
    ("backing off: the origin has asked", "Raise the origin's rate limit, or stay below it with `--origin-mbps`."),
    (
        "backing off: the origin answers a viewer's",
        "Issue tokens that cover the whole video, or use `--origin-header`.",
    ),
    ("backing off", "Look at the origin. Prefetching resumes by itself within seconds of its recovery."),
)
KINDS_OF_REASON = tuple(dict.fromkeys(start.partition(":")[0] for start, _ in CURES))
_OVERLOAD_CURES = {
    LINK: "For more hits, give the origin or its link more capacity. Viewers already come first.",
    CAP: "For more hits, raise `--origin-mbps`.",
    NODE: "Add cores or a node. If the machine has cores to spare, raise `--workers` or `--observers`.",
}


def advice(sites: Sequence[Node], poll: ObserverPoll) -> list[dict[str, Any]]:
    entries = []
    for site in sites:
        if (own := poll.of_site(site)).answers:
            entries += _for_videos(site, own)
            entries += [_entry(site, reason, cure) for reason, cure in _for_settings(site, own)]
    return entries


def _entry(site: Node, reason: str, cure: str, videos: Sequence[dict[str, str]] = ()) -> dict[str, Any]:
    return {"site": site.site, "reason": reason, "cure": cure, "count": len(videos), "videos": videos[:_NAMED_VIDEOS]}


def advice_for_video(site: Node, poll: ObserverPoll, reason: str | None) -> list[dict[str, Any]]:
    own = [(reason, _cure_for(reason))] if reason and needs_attention(reason) else []
    return [_entry(site, *each) for each in (*own, *_for_settings(site, poll))]


def _cure_for(reason: str) -> str:
    return next((cure for start, cure in CURES if reason.startswith(start)), "See the observer's log.")


def _for_videos(site: Node, poll: ObserverPoll) -> list[dict[str, Any]]:
    videos: dict[str, list[dict[str, str]]] = {}
    for identifier, path, reason in poll.reasons:
        videos.setdefault(reason, []).append({"id": identifier, "path": path})
    commonest = sorted(videos, key=lambda reason: -len(videos[reason]))[:20]
    return [_entry(site, reason, _cure_for(reason), videos[reason]) for reason in commonest]


def _for_settings(site: Node, poll: ObserverPoll) -> Iterator[tuple[str, str]]:
    settings, gauges = site.settings, poll.gauges

    def lately(name: str) -> float:
        return poll.recent.get(name, 0)

    if settings.predictor == "none":
        yield "switched off: the predictor is none", "Leave `--predictor` at its default to prefetch."
        return
    if cause := poll.admission["cause"]:
        yield f"overloaded: {cause}", _OVERLOAD_CURES[cause]
    elif cause := poll.last_overload_cause:
        yield f"overloaded within the last ten minutes: {cause}", _OVERLOAD_CURES[cause]
    if any(each.content["gauges"]["viewers"] >= settings.max_viewers for each in poll.answers):
        yield "too many viewers: new ones are not followed", "Raise `--max-viewers`."
    # With fewer viewers than that, a video that nobody watches makes room.
    if min(gauges["videos"], gauges["viewers"]) >= settings.max_videos:
        yield "too many videos: those least watched are forgotten", "Raise `--max-videos`."
    if lately("misses") > _FEWEST_TO_JUDGE and not lately("asked_bytes") and not lately("requests_shed"):
        yield "unknown videos: segments come without a manifest", "Have players fetch the manifest through the edge."
    issued, requests = lately("prefetches_issued"), lately("quality_requests")
    if issued > _FEWEST_TO_JUDGE and lately("prefetches_late") > _LATE_SHARE * issued:
        yield "late: many prefetches end after the viewer has asked", "Raise `--horizon`, or add `--workers`."
    is_spent = lately("prefetched_expired_bytes") >= _SPENT_SHARE * settings.overfetch * lately("asked_bytes")
    if is_spent and requests > _FEWEST_TO_JUDGE and lately("quality_hits") / requests < _LOW_HIT_RATE:
        yield "budget spent: under 90% of viewport tiles hit", "Raise `--overfetch`, at the cost of origin traffic."
