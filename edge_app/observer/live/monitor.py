"""What the edge does of its own accord for each live stream that is being watched."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from edge_app.nginx.private_listener import PrivateListener, Relayed
from edge_app.nginx.request_log import Request
from edge_app.node import Node, request_for
from edge_app.observer.background import Background, MainThread
from edge_app.observer.live.clock import measure_offset
from edge_app.observer.live.playlist_polls import PlaylistPolls
from edge_app.observer.live.publication import Publication, size_at_origin, watch_publication
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Lineage, Video
from prediction.following.video_state import VideoState
from tiled_dash.url_map import LocatedSegment
from tiled_dash.urls import with_query
from tiled_dash.video import TiledVideo, Track

_STEP_SECONDS = 0.05
_WATCHED_SECONDS = 10.0  # since the last request for a segment
_CLOCK_SECONDS = 60.0
_SHORTEST_REFRESH = 0.25
_MEASURING_TRIES = 3
_EARLIEST_SECONDS = 0.6
_RECHECK_SECONDS = 0.5  # after a prefetch of a file that is written in place


@dataclass
class _Stream:
    query: str | None = None
    """A present viewer's."""
    busy: bool = False
    clock_due: float = 0.0
    tries_left: int = _MEASURING_TRIES
    watched_segment_index: int | None = None
    rechecked: float = -math.inf
    refreshed: dict[Lineage, float] = field(default_factory=dict)


class LiveMonitor:
    def __init__(
        self, node: Node, main: MainThread, manifests: ManifestTracker, replan: Callable[[VideoState, float], None]
    ) -> None:
        self._node, self._manifests, self._replan = node, manifests, replan
        self._listener = PrivateListener(node)
        self._measuring = Background(main, "measuring", 16)
        self._refreshing = Background(main, "refreshing", 8, 64)
        self._streams: dict[Video, _Stream] = {}
        self.playlists = PlaylistPolls(self._listener, self._refreshing)
        self._stepped = 0.0

    def on_request(self, video: Video, lineage: Lineage, query: str | None, client: str, now: float) -> None:
        """A viewer was served a segment of a live version."""
        if lineage.version.is_of_playlists:
            return  # it has no clock to measure, and viewers' own polls tell which of its playlists to refresh
        stream = self._streams.get(video) or self._streams.setdefault(video, _Stream())
        lineage.heard, stream.query = now, query
        lineage.viewers_target = video.target_of(client) or lineage.viewers_target

    def step(self, now: float) -> None:
        self.playlists.step(now)
        if not self._streams or abs(now - self._stepped) < _STEP_SECONDS:
            return
        self._stepped = now
        for video, stream in list(self._streams.items()):
            watched = [each for each in video.lineages.values() if each.version.live and _is_watched(each, now)]
            if not watched or self._manifests.catalogue.videos.get(video.id) is not video:
                del self._streams[video]
                video.refresh_problem = None
                continue
            stream.refreshed = {lineage: stream.refreshed.get(lineage, 0.0) for lineage in watched}
            for lineage in watched:
                self._refresh(video, stream, lineage, now)
            if not stream.busy:
                self._measure(video, stream, watched[-1], now)

    def _refresh(self, video: Video, stream: _Stream, lineage: Lineage, now: float) -> None:
        """Through the app, which shares one copy among all who ask, and hands it on like any other."""
        tiled = lineage.version.video
        if video.state is None or tiled is None or (update_period := tiled.manifest.minimum_update_period) is None:
            return
        last = max(lineage.received, stream.refreshed[lineage])
        due = last + max(_SHORTEST_REFRESH, update_period) + _STEP_SECONDS
        clock = tiled.playable_periods[-1].timing_track
        if clock.segments.timeline.unlisted and update_period <= 1.5 * clock.segments.timeline.usual_duration:
            listed = video.state.availability.ready_at(tiled, clock, clock.segment_indices[-1]) + 2 * _STEP_SECONDS
            due = min(due, max(listed, last + max(_SHORTEST_REFRESH, update_period / 2)))
        if now >= due:
            stream.refreshed[lineage] = now
            relay = partial(self._listener.relay, lineage.viewers_target or lineage.version.target)
            self._refreshing.run(relay, partial(self._refreshed, video, lineage))

    def _refreshed(self, video: Video, lineage: Lineage, reply: Relayed | None) -> None:
        tiled, status = lineage.version.video, reply.status if reply else None
        if status is None:
            self._manifests.intake.on_bypassed(lineage.viewers_target or lineage.version.target, "")
        needs_updates = tiled is not None and bool(tiled.playable_periods[-1].timing_track.segments.timeline.unlisted)
        update_period = (tiled and tiled.manifest.minimum_update_period) or 1.0
        is_stale = status not in (200, None) and needs_updates and time.time() - lineage.received > 2 * update_period
        video.refresh_problem = f"stale: the origin answers {status} when the edge refreshes it" if is_stale else None

    def _measure(self, video: Video, stream: _Stream, lineage: Lineage, now: float) -> None:
        state, tiled = video.state, lineage.version.video
        assert state
        assert tiled
        if now >= stream.clock_due:
            stream.clock_due = now + _CLOCK_SECONDS
            target = lineage.viewers_target or lineage.version.target
            measure = partial(measure_offset, self._node, self._listener, target, tiled.manifest)
            stream.busy = self._measuring.run(measure, partial(self._clock_measured, state, stream))
        elif stream.tries_left and not state.availability.measured:
            clock = tiled.playable_periods[-1].timing_track
            early = _earliness_looked_for(tiled, clock)
            segment_index = min(
                clock.segment_indices[-1], clock.segment_index_at(state.availability.position(tiled, now + early))
            )
            if (
                segment_index == stream.watched_segment_index
                or (request := request_for(clock.address(segment_index))) is None
            ):
                return
            stream.tries_left, stream.watched_segment_index = stream.tries_left - 1, segment_index
            target = request[0] if stream.query is None else with_query(request[0], stream.query)
            due = state.availability.nominal(tiled, clock, segment_index)
            start = min(due - early, now + _CLOCK_SECONDS)
            watch = partial(watch_publication, self._listener, target, request[1], start, due)
            stream.busy = self._measuring.run(watch, partial(self._publication_watched, state, stream))

    def _clock_measured(self, state: VideoState, stream: _Stream, offset: float | None) -> None:
        stream.busy = False
        if offset is not None and state.availability.set_clock(offset):
            self._replan(state, time.time())

    def _publication_watched(self, state: VideoState, stream: _Stream, seen: Publication | None) -> None:
        stream.busy = False
        if seen and seen.exact:
            state.availability.set_lateness(seen.lateness, written_in_place=seen.written_in_place)
        elif not stream.tries_left:
            state.availability.set_lateness(min(seen.lateness if seen else 0.0, 1.0), written_in_place=False)
        self._replan(state, time.time())

    def on_prefetch(self, video: Video, located: LocatedSegment, request: Request) -> None:
        """Where files are written in place, one of each segment's is looked at again, in case it was not yet whole."""
        stream, state = self._streams.get(video), video.state
        if stream is None or state is None or not state.availability.written_in_place:
            return
        if (start := located.track.start(located.segment_index)) > stream.rechecked:
            stream.rechecked = start

            def size_later() -> int | None:
                time.sleep(_RECHECK_SECONDS)
                return size_at_origin(self._listener, request.target, request.closed_range)

            self._measuring.run(size_later, partial(self._rechecked, state, located, request.fetched))

    def _rechecked(self, state: VideoState, located: LocatedSegment, stored: int, size: int | None) -> None:
        if size is not None and size > stored:
            state.availability.came_unfinished(_RECHECK_SECONDS)
            addresses = (track.address(located.segment_index) for track in located.period.tracks)
            paths = {address.url.partition("?")[0] for address in addresses if address}
            self._manifests.purge(lambda url: url.partition("?")[0] in paths)


def _earliness_looked_for(tiled: TiledVideo, clock: Track) -> float:
    """Running packagers, such as FFmpeg, often finish before the nominal time. A low-latency segment never does."""
    if tiled.manifest.minimum_update_period is None or clock.representation.availability_time_offset:
        return 0.0
    return min(_EARLIEST_SECONDS, clock.segments.timeline.usual_duration / 2)


def _is_watched(lineage: Lineage, now: float) -> bool:
    duration = lineage.version.periods[-1].segment_duration if lineage.version.periods else 0.0
    return now - lineage.heard < max(_WATCHED_SECONDS, 3 * duration) and bool(duration)
