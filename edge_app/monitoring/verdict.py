"""Is it working? Five checks, the worst of which is the verdict. What is not known is never called well."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from edge_app.figures import RECENT_SECONDS
from edge_app.monitoring.disk import Disk
from edge_app.monitoring.origin_state import SLOW_SECONDS
from edge_app.monitoring.survey import Survey
from edge_app.node import Node

_FAILING_SHARE, _REFUSED_SHARE = 0.02, 0.25
_FEWEST_REFUSED = 10  # a browser's request for an icon is no incident
_LATELY = f"in the last {RECENT_SECONDS} seconds"
_SHED = {
    "reduced": "Only {share:.0%} of prefetches are made",
    "next segment only": "Only the next segment is prefetched",
    "off": "Nothing is prefetched",
}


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
    sites: Sequence[Node], survey: Survey, processes: list[dict[str, Any]], disk: Disk | None, now: float
) -> dict[str, Any]:
    origin = min((_origin(site, survey.of_site(site), now) for site in sites), key=_trouble_first)
    replies = _replies(survey)
    checks = [origin, replies, _helpers(survey, processes), _load(survey), _disk(disk)]
    leading = min(checks, key=_trouble_first)
    if leading.level not in ("critical", "warning"):
        leading = replies  # all that are served well are proof enough, even with the origin unasked
    return {
        "level": leading.level,
        "summary": leading.summary,
        "cause": leading.cause,
        "checks": [each._asdict() for each in checks],
    }


def _trouble_first(check: Check) -> int:
    return ("critical", "warning", "ok", "unknown").index(check.level)


def _origin(site: Node, survey: Survey, now: float) -> Check:
    evidence, whose = survey.origin, f"The origin of {site.site}" if site.site else "The origin"
    state = evidence.state(now)
    if state == "down":
        cause = f"{site.origin} does not answer. What is cached is still served; all else fails. See logs/nginx.log."
        return Check("Origin", "critical", state, f"{whose} is down", cause)
    if state == "failing":
        cause = (
            f"{evidence.failed:,} of the last {evidence.fetches:,} requests to {site.origin} "
            "got 5xx, 429 or no answer. See its own logs."
        )
        return Check("Origin", "critical", state, f"{whose} is failing", cause)
    if state == "slow":
        cause = (
            f"{site.origin} takes over {SLOW_SECONDS * 1000:.0f} ms to begin most replies. Every miss waits for that."
        )
        return Check("Origin", "warning", state, f"{whose} is slow", cause)
    if state == "up" and 2 * evidence.by_backup > evidence.fetches:
        cause = f"{site.origin} fails, and a backup origin answers in its place. See logs/nginx.log."
        return Check("Origin", "warning", "backup", f"{whose} has failed over to a backup", cause)
    if state == "up":
        return Check("Origin", "ok", state, cause=f"{site.origin} answers in good time.")
    if not survey.answers:
        return Check("Origin", "unknown", state, cause="No observer answers.")
    if not evidence.fetches:
        return Check("Origin", "unknown", state, cause="It has not been asked yet.")
    cause = f"It has not been asked in the last minute. Before that it was {evidence.last_state}."
    return Check("Origin", "unknown", state, cause=cause)


def _replies(survey: Survey) -> Check:
    if not survey.answers:
        return Check("Replies", "unknown", "unknown", "Unknown", "No observer answers.")
    requests, failed, refused = (int(survey.recent.get(name, 0)) for name in ("requests", "5xx", "4xx"))
    if not requests:
        return Check("Replies", "unknown", "none lately", "Ready, with no traffic", f"No player has asked {_LATELY}.")
    if failed >= _FAILING_SHARE * requests:
        cause = f"{failed:,} of {requests:,} requests got 5xx {_LATELY}. See logs/nginx.log."
        return Check("Replies", "critical", f"{failed / requests:.0%} fail", "Viewers are getting errors", cause)
    if refused >= max(_FEWEST_REFUSED, _REFUSED_SHARE * requests):
        cause = f"{refused:,} of {requests:,} requests got 4xx {_LATELY}. Check the players' URLs and tokens."
        return Check("Replies", "warning", f"{refused / requests:.0%} refused", "Many requests are refused", cause)
    cause = f"{requests - failed - refused:,} of {requests:,} requests were served {_LATELY}."
    return Check("Replies", "ok", "served", "Working", cause)


def _helpers(survey: Survey, processes: list[dict[str, Any]]) -> Check:
    ailing = {each["name"]: f"is {each['state']}" for each in processes if not each["up"]}
    ailing |= {each.observer_name: "does not answer" for each in survey.silent if each.observer_name not in ailing}
    causes = [f"{name} {state}: see logs/{name}.log." for name, state in list(ailing.items())[:4]]
    if "nginx" in ailing:
        is_known = ailing["nginx"] != "is unsupervised"
        summary = "NGINX is not serving" if is_known else "The supervisor does not report"
        return Check("Helpers", "critical" if is_known else "warning", f"nginx {ailing['nginx']}", summary, causes[0])
    if ailing:
        effect = ["Players are still served, but prefetching may pause."]
        if survey.silent:
            effect.append("The figures are partial." if survey.answers else "There are no figures meanwhile.")
        name, state = next(iter(ailing.items()))
        summary = f"The helper {name} {state}" if len(ailing) == 1 else f"{len(ailing)} helpers are not running"
        return Check("Helpers", "warning", f"{len(ailing)} not running", summary, " ".join(effect + causes))
    if not processes:
        return Check("Helpers", "unknown", "unknown", cause="No supervisor has reported.")
    return Check("Helpers", "ok", "running", cause=f"All {len(processes)} processes are running.")


def _load(survey: Survey) -> Check:
    if not survey.answers:
        return Check("Load", "unknown", "unknown", cause="No observer answers.")
    causes = []
    admission = min((each.content["admission"] for each in survey.answers), key=_most_shed_first)
    if shed := _SHED.get(admission["level"]):
        causes.append(f"{shed.format(share=admission['share'])}: {admission['cause'] or 'the node is overloaded'}.")
    if lines := int(survey.recent.get("requests_shed", 0)):
        causes.append(f"{lines:,} requests {_LATELY} were served and counted, but came too fast to be predicted from.")
    if not causes:
        return Check("Load", "ok", "nothing shed", cause="Every request is followed, and every prefetch admitted.")
    summary = "Overloaded: prefetching is cut back" if shed else "A flood of requests is being shed"
    return Check("Load", "warning", "shedding", summary, " ".join(causes))


def _most_shed_first(admission: dict[str, Any]) -> tuple[int, float]:
    return -["full", *_SHED].index(admission["level"]), admission["share"]


def _disk(disk: Disk | None) -> Check:
    if disk is None:
        return Check("Disk", "unknown", "unknown", cause="The cache's folder cannot be read.")
    if disk.full:
        cause = "Segments are passed on without being stored. Free some of it, or lower --cache-size."
        return Check("Disk", "warning", "full", "The disk is full", cause)
    return Check("Disk", "ok", "has room", cause=f"{disk.free_bytes / 1e9:,.1f} GB are free.")
