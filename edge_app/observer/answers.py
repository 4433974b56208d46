"""What an observer tells the admin side: raw counts, which can be added to those of others.

An answer that is a function is finished off the main thread.
"""

import time
from collections.abc import Callable
from typing import Any

from edge_app.monitoring.metrics import RECENT_SECONDS, STEPS, needs_attention
from edge_app.monitoring.recent_replies import REPLY_COUNTERS
from edge_app.observer import audience
from edge_app.observer.history import points_of
from edge_app.observer.manifests.video import Video
from edge_app.observer.observer import Observer
from edge_app.observer.time_series import TimeSeries, totals_of
from edge_app.path_choice import PathChoice

_MOST_REASONS = 1000
_LATELY_SECONDS = 600.0


def figures(observer: Observer, busiest: int = 0) -> dict[str, Any]:
    """Since the observer started, with rows for this many videos."""
    now = time.time()
    gauges, viewers = observer.read_figures(now), observer.gauges.viewers(now)
    videos = sorted(observer.catalogue, key=lambda video: (-viewers[video.id], -video.heard))
    lately = ((video, observer.reason(video, now)) for video in videos if now - video.heard < _LATELY_SECONDS)
    reasons = [(video.id, video.main.name, reason) for video, reason in lately if needs_attention(reason)]
    gate, overload = observer.engine.gate, observer.gauges.last_overload
    level = {1.0: "full", 0.0: "off"}.get(gate.share, "reduced")
    return {
        "since": observer.started,
        "totals": observer.metrics.totals(),
        **_recent(observer.history.timeline, now),
        "gauges": gauges,
        "origin": observer.metrics.origin_evidence(now),
        "admission": {"level": level, "share": gate.share, "cause": gate.cause},
        "last_overload": overload if overload and now - overload[0] < _LATELY_SECONDS else None,
        "reasons": reasons[:_MOST_REASONS],
        "videos": [
            row | {"totals": video.metrics.totals()}
            for video, row in zip(videos, _video_rows(observer, videos[:busiest], now), strict=False)
        ],
    }


def _recent(timeline: TimeSeries | None, now: float) -> dict[str, Any]:
    """The totals of the last RECENT_SECONDS, and the steps that led up to any fault among them."""
    if timeline is None:
        return {"recent": {}, "steps": []}
    steps = points_of(timeline.within(min(STEPS), now, 2 * RECENT_SECONDS))
    return {
        "recent": totals_of(timeline.within(min(STEPS), now, RECENT_SECONDS).values()),
        "steps": [(start, {name: own[name] for name in REPLY_COUNTERS if name in own}) for start, own in steps],
    }


def _video_rows(observer: Observer, videos: list[Video], now: float) -> list[dict[str, Any]]:
    if not videos:
        return []
    viewers, of_site = observer.gauges.viewers(now), _reason_of_site(observer, now)
    return [
        {
            "id": video.id,
            "path": video.main.name,
            "name": video.main.readable_name,
            "live": video.main.live,
            "progressive": video.main.is_progressive,
            "viewers": viewers[video.id],
            "heard": video.heard,
            "predictor": observer.node.settings.predictor,
            "side_files": str(video.side_files),
            "not_prefetched": observer.reason(video, now) or of_site,
            "viewport_obstacle": video.main.viewport_obstacle,
        }
        for video in videos
    ]


def _reason_of_site(observer: Observer, now: float) -> str | None:
    """Why none of its videos is being prefetched."""
    if observer.node.settings.predictor == "none":
        return "switched off: the predictor is none"
    if observer.metrics.origin_evidence(now).state(now) == "down":
        return "backing off: the origin is down"
    return None


def over_time(observer: Observer, span: int, identifier: str | None = None) -> Callable[[], Any] | None:
    """The observer's steps, and a video's if one is named."""
    now, history = time.time(), observer.history
    own, of_video = history.timeline.within(span, now), {}
    if identifier is not None:
        if (video := observer.catalogue.videos.get(identifier)) is None:
            return None
        history.record_video(video)
        of_video = timeline.within(span, now) if (timeline := history.videos.get(identifier)) else {}
    return lambda: {"points": points_of(own), "video_points": points_of(of_video)}


def all_videos(observer: Observer) -> list[dict[str, Any]]:
    return [
        {"id": video.id, "path": video.main.name, "name": video.main.readable_name, "heard": video.heard}
        for video in observer.catalogue
    ]


def videos_within(observer: Observer, span: int) -> Callable[[], Any]:
    """Every video, with its totals over a range."""
    observer.history.record_videos()
    now, timelines = time.time(), observer.history.videos
    rows = _video_rows(observer, list(observer.catalogue), now)
    steps = {identifier: timeline.within(span, now) for identifier, timeline in timelines.items()}
    return lambda: [row | {"totals": totals_of(own.values()) if (own := steps.get(row["id"])) else {}} for row in rows]


def one_video(observer: Observer, identifier: str) -> Callable[[], Any] | None:
    if (video := observer.catalogue.videos.get(identifier)) is None:
        return None
    observer.metrics.collect(video, now := time.time())
    (row,) = _video_rows(observer, [video], now)
    row |= {"totals": video.metrics.totals(), "audience": audience.viewer_rows(observer, identifier, now)}
    observer.history.record_video(video)
    row |= _recent(observer.history.videos.get(identifier), now)
    attention = audience.attention(observer, video)
    return lambda: row | {"attention": attention()}


def forget(observer: Observer, paths: list[Any], learned: bool) -> int:
    """After a purge. Gives the number of videos dropped with what was learned of them."""
    observer.manifests.distrust()
    videos = [video for video in observer.catalogue if learned and PathChoice(*paths).has(video.main.path)]
    for video in videos:
        observer.manifests.remove(video)
    return len(videos)


def start_warm(observer: Observer, identifier: str, target: str, seconds: float | None) -> dict[str, Any] | None:
    observer.warms.start(identifier, target, seconds)
    return warm_progress(observer, identifier)


def warm_progress(observer: Observer, identifier: str) -> dict[str, Any] | None:
    if (warm := observer.warms.by_identifier.get(identifier)) is None:
        return None
    return warm.progress() | {"held_back": observer.what_holds_back(warm, time.time()) if warm.is_running else None}


def stop_warm(observer: Observer, identifier: str) -> dict[str, Any] | None:
    if warm := observer.warms.by_identifier.get(identifier):
        warm.end("it was stopped")
    return warm_progress(observer, identifier)


_OWN = (figures, over_time, all_videos, videos_within, one_video, forget, start_warm, warm_progress, stop_warm)
QUESTIONS: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (*_OWN, audience.audience_traces, audience.one_viewer)
}
