"""An observer's answers about a video's viewers, and where they look."""

import csv
import io
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from edge_app.observer.manifests.video import Video
from edge_app.observer.observer import Observer
from prediction.following.session import ViewerSession
from prediction.views.crowd import Crowd, gazes_of, views_of
from prediction.views.gaze import NO_GAZE
from tiled_dash.video import TiledVideo

_MOST_ROWS = 200
_MOST_COLUMNS = 240
_TILE_LISTS = (
    *("tiles", "outlines", "asked", "postloaded", "missed"),
    *("next_tiles", "next_outlines", "predicted", "prefetched"),
)


def _crowd_of(observer: Observer, video: Video) -> Callable[[], Crowd]:
    if video.state and video.state.crowd.rows:
        copy = video.state.crowd.copy()
        return lambda: copy
    return lambda: observer.manifests.store.load_crowd(video.id) or Crowd()


def attention(observer: Observer, video: Video) -> Callable[[], dict[str, Any] | None]:
    crowd, tiled = _crowd_of(observer, video), video.main.video
    return lambda: _attention(tiled, crowd()) if tiled and tiled.tiled_periods else None


def _attention(video: TiledVideo, crowd: Crowd) -> dict[str, Any] | None:
    if not crowd.rows:
        return None
    span = range(min(crowd.rows), max(crowd.rows) + 1)[-600:] if video.manifest.live else video.segment_indices
    segment_indices = span[:: -(-len(span) // _MOST_COLUMNS)]
    period = video.tiled_periods[0]
    excerpt = crowd.excerpt(segment_indices, span if video.manifest.live else period.timing_track.segment_indices)
    present = (gazes_of(excerpt, segment_indices) != NO_GAZE)[..., None]
    seen_by = (views_of(excerpt, segment_indices, period.layout) & present).sum(axis=1)
    shares = seen_by / np.maximum(1, present.sum(axis=1))
    return {
        "tiles": period.layout.tiles,
        "outlines": period.layout.outlines,
        "times": [
            (video.period_at(segment_index) or period).time_of(segment_index) for segment_index in segment_indices
        ],
        "viewers": present.sum(axis=(1, 2)).tolist(),
        "shares": shares.round(2).tolist(),
    }


def audience_traces(observer: Observer, identifier: str) -> Callable[[], str] | None:
    video = observer.catalogue.videos.get(identifier)
    if video is None or (tiled := video.main.video) is None:
        return None
    crowd = _crowd_of(observer, video)

    def as_csv() -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(["viewer", "time", "yaw (deg)", "pitch (deg)"])
        for trace in crowd().traces(tiled):
            poses = np.stack([trace.time.round(3), trace.yaw, trace.pitch], axis=1).tolist()
            writer.writerows([trace.viewer, *pose] for pose in poses)
        return text.getvalue()

    return as_csv


def _sessions_of(observer: Observer, identifier: str) -> list[ViewerSession]:
    return [each for (name, _), each in observer.engine.sessions.items() if name == identifier and each.has_played]


def viewer_rows(observer: Observer, identifier: str, now: float) -> list[dict[str, Any]]:
    sessions = _sessions_of(observer, identifier)
    sessions.sort(key=lambda session: (not session.is_watching(now), session.serial))
    return [_viewer_row(observer, session, now) for session in sessions[:_MOST_ROWS]]


def _pseudonym(observer: Observer, session: ViewerSession) -> str:
    return observer.node.key(f"viewer {observer.started} {session.serial}")[:10]


def _viewer_row(observer: Observer, session: ViewerSession, now: float) -> dict[str, Any]:
    return {
        "id": _pseudonym(observer, session),
        "user_agent": session.agent,
        "position": session.position,
        "silent_seconds": now - session.heard,
        "watching": session.is_watching(now),
        "postloads": any(layer.postloads for layer in session.layers),
    }


def one_viewer(observer: Observer, identifier: str, pseudonym: str) -> dict[str, Any] | None:
    if (video := observer.catalogue.videos.get(identifier)) is None:
        return None
    sessions = _sessions_of(observer, identifier)
    if (session := next((each for each in sessions if _pseudonym(observer, each) == pseudonym), None)) is None:
        return None
    now = time.time()
    no_tiles: dict[str, list[int]] = {key: [] for key in _TILE_LISTS}
    tiles = _tile_maps(session, now) if session.tiles.segments else {"qualities": 0, **no_tiles}
    watched = {"site": observer.node.site, "name": video.main.readable_name}
    return _viewer_row(observer, session, now) | tiles | {"video": watched}


def _tile_maps(session: ViewerSession, now: float) -> dict[str, Any]:
    """The viewer's latest whole segment, and what is in hand for the next."""
    layer, video = session.view_layer, session.video
    segment = layer.last_complete if layer.staggered and layer.last_complete else layer.newest
    base = session.tiles.segments.get(segment.segment_index, segment)
    period = segment.period
    following = session.tiled.period_at(segment.segment_index + 1) or segment.period
    held = video.cache.entry(following, segment.segment_index + 1, video.variant(following, session.query), now).held
    return {
        "qualities": period.qualities,
        "tiles": period.layout.tiles,
        "outlines": period.layout.outlines,
        "asked": [segment.qualities.get(tile, base.qualities.get(tile)) for tile in range(len(period.layout))],
        "postloaded": list(segment.postloaded),
        "missed": list(base.missed_tiles),
        "next_tiles": following.layout.tiles,
        "next_outlines": following.layout.outlines,
        "predicted": [round(byte / 255, 2) for byte in session.view_chances[: len(following.layout)]],
        "prefetched": [
            max((track.quality for track in ladder if held >> track.index & 1), default=None)
            for ladder in following.ladders
        ],
    }
