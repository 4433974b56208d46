"""The JSON of the admin side, for some sites of a node."""

import math
import time
from collections.abc import Sequence
from typing import Any

from edge_app.monitoring.advice import advice, advice_for_video
from edge_app.monitoring.disk import read_disk
from edge_app.monitoring.measures import VIDEO_COUNTERS, counts_of, figures_of, response_ms, tile_measures, traffic_of
from edge_app.monitoring.metrics import (
    STEPS,
    VIDEO_STEPS,
    Totals,
    add_up,
    needs_attention,
    of_same_step,
    pending_bytes,
)
from edge_app.monitoring.observer_poll import Answer, ObserverPoll
from edge_app.monitoring.origin_state import worst
from edge_app.monitoring.verdict import verdict
from edge_app.node import Node
from edge_app.supervisor.health import read_health
from prediction.following.counters import share

BUSIEST_VIDEOS = 200
_Points = dict[int, dict[str, float]]


def stats(sites: Sequence[Node], poll: ObserverPoll, now: float) -> dict[str, Any]:
    """`poll` has answers to `figures`."""
    figures, first = figures_of(poll.totals), sites[0]
    figures["traffic"]["origin"] = worst(poll.of_site(site).origin.state(now) for site in sites)
    videos = [(answer, row) for answer in poll.answers for row in answer.content["videos"]]
    videos.sort(key=lambda video: (-video[1]["viewers"], -video[1]["heard"]))
    return {
        **figures,
        "viewers": poll.gauges["viewers"],
        "since": min(answer.content["since"] for answer in poll.answers),
        "origin": str(first.origin),
        "player_url": first.player_url,
        "predictor": first.settings.predictor,
        "gauges": poll.gauges,
        "videos": [_video_row(answer, row) for answer, row in videos[:BUSIEST_VIDEOS]],
        "by_site": _site_rows(sites, poll, now),
        "advice": advice(sites, poll),
        "partial": bool(poll.silent),
    }


def _site_rows(sites: Sequence[Node], poll: ObserverPoll, now: float) -> list[dict[str, Any]]:
    processes, disk, rows = read_health(sites[0]), read_disk(sites[0]), []
    for site in sites:
        own = poll.of_site(site)
        found = verdict([site], own, processes, disk, now)
        rows.append(
            {
                "site": site.site,
                "origin": str(site.origin),
                "player_url": site.player_url,
                "level": found["level"],
                "summary": found["summary"],
                "viewers": None if own.silent else own.gauges["viewers"],
            }
        )
    return rows


def _video_row(answer: Answer, row: dict[str, Any]) -> dict[str, Any]:
    totals = row["totals"]
    return {
        **{name: value for name, value in row.items() if name not in ("totals", "recent", "steps", "heard")},
        "site": answer.observer.site,
        "needs_attention": needs_attention(row["not_prefetched"]),
        **tile_measures(totals),
        "counts": counts_of(totals, VIDEO_COUNTERS),
        "traffic": traffic_of(totals),
    }


def video(answer: Answer) -> dict[str, Any]:
    """From the answer to `one_video`."""
    site, row = answer
    poll = ObserverPoll.of([site], "figures").or_refusal()
    return {
        **_video_row(answer, row),
        **figures_of(row["totals"]),
        "prefetched_pending_bytes": pending_bytes(row["totals"]),
        "verdict": verdict([site], poll, read_health(site), read_disk(site), time.time(), row),
        "advice": advice_for_video(site, poll, row["not_prefetched"]),
    }


def videos_within(sites: Sequence[Node], span: int) -> dict[str, Any]:
    poll, rows = ObserverPoll.of(sites, "videos_within", span=span).or_refusal(), []
    for answer in poll.answers:
        for row in answer.content:
            rows.append(_video_row(answer, row) | {"response_ms": response_ms(row["totals"])})
            del rows[-1]["counts"]
    return {"range": span, "partial": bool(poll.silent), "videos": rows}


def history(sites: Sequence[Node], span: int) -> dict[str, Any]:
    poll = ObserverPoll.of(sites, "over_time", span=span).or_refusal()
    by_start: dict[int, list[Totals]] = {}
    for answer in poll.answers:
        for start, totals in answer.content["points"]:
            by_start.setdefault(start, []).append(totals)
    points = {start: of_same_step(parts) for start, parts in by_start.items()}
    by_site = [_site_over_range(site, own) for site in sites if not (own := poll.of_site(site)).silent]
    return _over_time(points, span, STEPS[span]) | {
        "partial": bool(poll.silent),
        "partly_counted_seconds": _partly_counted_seconds(poll),
        "by_site": by_site,
    }


def _partly_counted_seconds(poll: ObserverPoll) -> float:
    """How much less one observer has counted than another, since its site began. Their sum shows no gap there."""

    def counted(answer: Answer, since: float = 0) -> float:
        return float(sum(step.get("seconds", 0) for start, step in answer.content["points"] if start >= since))

    fullest = max(poll.answers, key=counted)
    if poll.silent:
        return counted(fullest)
    began: dict[str, float] = {}
    for observer, content in poll.answers:
        began[observer.site] = min([began.get(observer.site, math.inf), *(start for start, _ in content["points"])])
    return max(counted(fullest, began[each.observer.site]) - counted(each) for each in poll.answers)


def _site_over_range(site: Node, poll: ObserverPoll) -> dict[str, Any]:
    totals = add_up(step for answer in poll.answers for _, step in answer.content["points"])
    return {"site": site.site, "traffic": traffic_of(totals), "response_ms": response_ms(totals)}


def video_history(answer: Answer, span: int) -> dict[str, Any]:
    """From its observer's answer to `over_time`. A step without requests is 0 only if that observer was running."""
    step, points = VIDEO_STEPS[span], dict(answer.content["video_points"])
    for start, totals in answer.content["points"]:
        point = points.setdefault(start // step * step, {})
        for name in ("seconds", "requests_shed"):  # any of those shed may have been this video's
            point[name] = point.get(name, 0) + totals.get(name, 0)
    return _over_time(points, span, step) | {"partial": False}


def _over_time(points: _Points, span: int, step: int) -> dict[str, Any]:
    return {
        "now": time.time(),
        "range": span,
        "step": step,
        "total": _figures_with_levels(add_up(points.values())),
        "points": [{"time": start, **_figures_with_levels(points[start])} for start in sorted(points)],
    }


def _figures_with_levels(totals: Totals) -> dict[str, Any]:
    seconds = totals.get("seconds", 0.0)
    levels = {name: share(totals.get(name, 0), seconds) for name in ("viewers", "cache_bytes")}
    return {"seconds": seconds, **levels, **figures_of(totals)}
