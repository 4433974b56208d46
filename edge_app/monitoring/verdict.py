"""Is it working? A few checks, the worst of which is the verdict. What is not known is never called well."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from edge_app.monitoring.disk import Disk
from edge_app.monitoring.metrics import RECENT_SECONDS, Totals, needs_attention
from edge_app.monitoring.observer_poll import ObserverPoll
from edge_app.monitoring.origin_state import SLOW_SECONDS
from edge_app.monitoring.recent_replies import Steps, around_latest
from edge_app.node import Node
from prediction.admission.gate import CAP, LINK, NODE

_FAILING_SHARE, _REFUSED_SHARE = 0.02, 0.25
_FEWEST_FAILED = 2  # unless there has been only one request
_FEWEST_REFUSED = 10  # a browser's request for an icon is no incident
_SHED = {
    "reduced": "The least likely prefetches are left out",
    "off": "Nothing is prefetched",
}
_HELD_BACK = {
    LINK: "The origin's link holds prefetching back",
    CAP: "The cap on origin traffic holds prefetching back",
    NODE: "Overloaded: prefetching is cut back",
}
_LATE_SHARE, _FEWEST_LATE = 0.1, 3


class Check(NamedTuple):
    name: str
    level: str
    state: str
    """A word or two."""
    summary: str = ""
    """A sentence fit to be the verdict."""
    cause: str = ""
    """With what to do."""


def verdict(
    sites: Sequence[Node],
    poll: ObserverPoll,
    processes: list[dict[str, Any]],
    disk: Disk | None,
    now: float,
    video: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """With a `video`, only its own replies count."""
    origins = [_origin(site, poll.of_site(site), now, by_address=video is None) for site in sites]
    replies = [_replies(video["recent"], video["steps"])] if video else _replies_of_sites(sites, poll)
    checks = [
        *_in_brief(origins),
        *replies,
        _helpers(poll, processes),
        _load(poll),
        _disk(disk),
    ]
    if video:
        checks.append(_prefetching(video["not_prefetched"]))
    leading = min(checks, key=_trouble_first)
    if not _is_trouble(leading):
        leading = replies[0]  # all that are served well are proof enough, even with the origin unasked
    return {
        "level": leading.level,
        "summary": leading.summary,
        "cause": leading.cause,
        "checks": [each._asdict() for each in checks],
    }


def _is_trouble(check: Check) -> bool:
    return check.level in ("critical", "warning")


def _trouble_first(check: Check) -> int:
    return ("critical", "warning", "ok", "unknown").index(check.level)


def _troubles(checks: list[Check]) -> list[Check]:
    return sorted(filter(_is_trouble, checks), key=_trouble_first)


def _in_brief(origins: list[Check]) -> list[Check]:
    """Those in trouble, or else one check for all."""
    if troubles := _troubles(origins):
        return troubles
    up = sum(each.level == "ok" for each in origins)
    if 0 < up < len(origins):
        return [Check("Origin", "unknown", f"{up} of {len(origins)} up", cause="Nothing is known of the others.")]
    return origins[:1]


def _origin(site: Node, poll: ObserverPoll, now: float, *, by_address: bool) -> Check:
    evidence, whose = poll.origin, f"The origin of {site.site}" if site.site else "The origin"
    state = evidence.state(now)
    age = now - evidence.latest
    it = site.origin if by_address else "It"
    as_of = f" It was last asked {age:.0f} seconds ago." if age > RECENT_SECONDS else ""
    if state == "down":
        cause = f"{it} does not answer, so only what is cached is served. See `logs/nginx.log`.{as_of}"
        return Check("Origin", "critical", state, f"{whose} is down", cause)
    if state == "failing":
        cause = (
            f"{it} failed {evidence.failed:,} of the last {evidence.fetches:,} requests, "
            "with 5xx, 429, a body cut short or no answer."
        )
        return Check("Origin", "critical", state, f"{whose} is failing", cause + as_of)
    if state == "slow":
        cause = f"{it} takes over {SLOW_SECONDS:g} s to begin most replies, and misses wait for that.{as_of}"
        return Check("Origin", "warning", state, f"{whose} is slow", cause)
    if evidence.is_on_backup(now):
        cause = f"{it} fails, and a backup origin answers in its place. See `logs/nginx.log`."
        return Check("Origin", "warning", "backup", f"{whose} has failed over to a backup", cause)
    if state == "up":
        return Check("Origin", "ok", state, cause=f"{it} answers in good time.")
    if not poll.answers:
        return Check("Origin", "unknown", state, cause="No observer answers.")
    if not evidence.fetches:
        return Check("Origin", "unknown", state, cause="It has not been asked yet.")
    cause = f"It has not been asked in the last minute. Before that it was {evidence.last_state}."
    return Check("Origin", "unknown", state, cause=cause)


def _replies_of_sites(sites: Sequence[Node], poll: ObserverPoll) -> list[Check]:
    """Each site is judged alone, or a busy one would hide a small one's errors."""
    if not sites:
        return [Check("Replies", "unknown", "no sites", "Waiting for a site", "None has been provisioned yet.")]
    if not poll.answers:
        return [Check("Replies", "unknown", "unknown", "Unknown", "No observer answers.")]
    polls = {site.site: poll.of_site(site) for site in sites}
    return _troubles([_replies(own.recent, own.steps, site) for site, own in polls.items()]) or [_served(poll.recent)]


def _replies(recent: Totals, steps: Steps, site: str = "") -> Check:
    def faults_among(fault: str, whole: str) -> tuple[int, int]:
        totals = around_latest(fault, recent, steps)
        return int(totals.get(fault, 0)), int(totals.get(whole, 0))

    failed, requests = faults_among("5xx", "requests")
    if failed and failed >= max(min(_FEWEST_FAILED, requests), _FAILING_SHARE * requests):
        summary = f"Viewers of {site} are getting errors" if site else "Viewers are getting errors"
        cause = f"{failed:,} of {requests:,} recent requests got 5xx. See `logs/nginx.log`."
        return Check("Replies", "critical", f"{failed / requests:.0%} fail", summary, cause)
    refused, requests = faults_among("4xx", "requests")
    if refused >= max(_FEWEST_REFUSED, _REFUSED_SHARE * requests):
        summary = f"Many requests for {site} are refused" if site else "Many requests are refused"
        cause = (
            f"{refused:,} of {requests:,} recent requests got 4xx, or were given up by their player. "
            "Check the players' URLs and tokens."
        )
        return Check("Replies", "warning", f"{refused / requests:.0%} refused", summary, cause)
    late, segments = faults_among("segments_late", "segments")
    if late >= max(_FEWEST_LATE, _LATE_SHARE * segments):
        summary = f"Viewers of {site} are falling behind" if site else "Viewers are falling behind"
        cause = (
            f"{late:,} recent segments took longer to arrive than they play. "
            "The origin, the link to it, or this node has too little capacity."
        )
        return Check("Replies", "warning", "too slow", summary, cause)
    return _served(recent)


def _served(recent: Totals) -> Check:
    if not (requests := int(recent.get("requests", 0))):
        cause = f"No reply has been sent for {RECENT_SECONDS} seconds."
        return Check("Replies", "unknown", "none lately", "No traffic just now", cause)
    served = requests - int(recent.get("4xx", 0) + recent.get("5xx", 0))
    cause = f"{served:,} of {requests:,} recent requests were served."
    if not served:
        return Check("Replies", "unknown", "none served", "Nothing served just now", f"{cause} The rest got errors.")
    return Check("Replies", "ok", "served", "Working", cause)


def _helpers(poll: ObserverPoll, processes: list[dict[str, Any]]) -> Check:
    ailing = {each["name"]: f"is {each['state']}" for each in processes if not each["up"]}
    ailing |= {each.observer_name: "does not answer" for each in poll.silent if each.observer_name not in ailing}
    causes = [f"{name} {state}: see `logs/{name}.log`." for name, state in list(ailing.items())[:4]]
    if "nginx" in ailing:
        is_known = ailing["nginx"] != "is unsupervised"
        summary = "NGINX is not serving" if is_known else "The supervisor does not report"
        return Check("Processes", "critical" if is_known else "warning", f"nginx {ailing['nginx']}", summary, causes[0])
    if ailing:
        effect = ["Players are still served, but prefetching may pause."]
        if poll.silent:
            effect.append("The figures are partial." if poll.answers else "There are no figures meanwhile.")
        name, state = next(iter(ailing.items()))
        summary = f"The process {name} {state}" if len(ailing) == 1 else f"{len(ailing)} processes are not running"
        return Check("Processes", "warning", f"{len(ailing)} not running", summary, " ".join(effect + causes))
    if any(each.get("reload_refused") for each in processes):
        cause = "The node goes on with its old settings. `viewahead reload` gives the cause."
        return Check("Processes", "warning", "old settings", "The last reload was refused", cause)
    if not processes:
        return Check("Processes", "unknown", "unknown", cause="No supervisor has reported.")
    return Check("Processes", "ok", "running", cause=f"All {len(processes)} processes are running.")


def _load(poll: ObserverPoll) -> Check:
    if not poll.answers:
        return Check("Load", "unknown", "unknown", cause="No observer answers.")
    causes = []
    if shed := _SHED.get(poll.admission["level"]):
        cause = poll.admission["cause"] or "the node is overloaded"
        causes.append(f"{shed}, so that viewers come first: {cause}.")
    if lines := int(poll.recent.get("requests_shed", 0)):
        causes.append(f"{lines:,} recent requests were served and counted, but not predicted from.")
    if not causes:
        return Check("Load", "ok", "nothing shed", cause="Every request is followed, and every prefetch admitted.")
    summary = _HELD_BACK.get(poll.admission["cause"], "A flood of requests is being shed")
    return Check("Load", "warning", "shedding", summary, " ".join(causes))


def _prefetching(reason: str | None) -> Check:
    if reason is None:
        return Check("Prefetching", "ok", "on")
    state = reason.partition(":")[0]
    if needs_attention(reason):
        return Check(
            "Prefetching", "warning", state, "This video is not being prefetched", f"{reason[0].upper()}{reason[1:]}."
        )
    return Check("Prefetching", "unknown", state, cause=reason)


def _disk(disk: Disk | None) -> Check:
    if disk is None:
        return Check("Disk", "unknown", "unknown", cause="The cache's folder cannot be read.")
    if disk.full:
        cause = "Segments are passed on without being stored. Free some of it, or lower `--cache-size`."
        return Check("Disk", "warning", "full", "The disk is full", cause)
    return Check("Disk", "ok", "has room", cause=f"{disk.free_bytes / 1e9:,.1f} GB are free.")
