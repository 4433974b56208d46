"""One viewer of one video, as far as their requests tell."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from prediction.admission.account import Account
from prediction.following.burst import Burst
from prediction.following.head import Head, infer_view
from prediction.following.playhead import Playhead
from prediction.following.poses.reported_head import ReportedHead
from prediction.following.segment_requests import SegmentRequests
from prediction.following.tile_layer import SEGMENTS_KEPT, Outcome, TileLayer, TileRequest
from prediction.following.track_cursor import TrackCursor
from prediction.following.video_state import VideoState, credential_of
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import TiledVideo, Track

WATCHING_SECONDS = 5.0  # a viewer who has been silent for longer, and for two segments, has paused or left
TOGETHER_SECONDS = 0.3  # two qualities of a tile asked for within this are two layers
_POSTLOAD_REACH = 5  # segments behind the newest that may still be unplayed, wherever we take the playhead to be
_DEEPEST_BUFFER_SECONDS = 120.0
_EARLY_SHARE = 0.3  # of a segment: a player that asks this soon before one starts to play is asking as it starts


@dataclass(slots=True, eq=False)
class ViewerSession:
    video: VideoState
    tiled: TiledVideo
    """By the version of the manifest that this viewer has."""
    serial: int
    heard: float
    accounts: tuple[Account]
    query: str | None = None
    agent: str = ""

    tiles: TileLayer = field(default_factory=TileLayer)
    enhancement: TileLayer | None = None
    """A layered player's view, over a base of one quality in `tiles`."""
    tracks: dict[tuple[int, str], TrackCursor] = field(default_factory=dict)
    """By AdaptationSet."""
    asked: dict[int, int] = field(default_factory=dict)
    """By segment, of the latest few: the tiles' tracks as bits, whatever layer they were for."""
    hints: list[LocatedSegment] = field(default_factory=list)
    head: Head = field(default_factory=Head)
    reported: ReportedHead | None = None
    """For a player that reports its pose."""
    playhead: Playhead = field(default_factory=lambda: Playhead(0.0))
    replaced: bool = False
    """The same player seems to have gone on as another session, after a seek."""

    opening: bool = False
    """Stands for whoever fetched a manifest, and has asked for nothing else yet."""
    tracks_plan_at: float = math.inf
    wake_at: float = math.inf
    planning: int = 0
    """Jobs that are with a planner. No more are made meanwhile, since they would order the same."""
    view_chances: bytes = b""
    crowd_slot: int | None = None

    @property
    def layers(self) -> Iterator[TileLayer]:
        return (layer for layer in (self.tiles, self.enhancement) if layer and layer.segments)

    @property
    def view_layer(self) -> TileLayer:
        """The layer whose qualities follow the head."""
        base = self.tiles
        return self.enhancement if self.enhancement and base.zones(base.newest).uniform else base

    @property
    def credential(self) -> str:
        return credential_of(self.tiled, self.query)

    @property
    def scopes(self) -> tuple[Hashable, ...]:
        return self, (self.video, self.credential)

    @property
    def has_played(self) -> bool:
        return bool(self.tiles.segments or self.tracks)

    @property
    def position(self) -> float:
        """The start of the newest segment, in seconds of the video."""
        if self.tiles.segments:
            return self.tiles.newest.period.time_of(self.tiles.newest.segment_index)
        return max(cursor.track.start(cursor.segment_index) for cursor in self.tracks.values())

    def is_watching(self, now: float) -> bool:
        if not self.has_played or self.replaced:
            return False
        silence = now - self.heard
        paces = [layer.pace for layer in self.layers] + [cursor.pace for cursor in self.tracks.values()]
        return silence < WATCHING_SECONDS or any(silence < 1.5 * pace.wait for pace in paces)

    def is_at_leisure(self, now: float, until: float) -> bool:
        """Whether the player takes whole segments of a finished video, and will ask for nothing before `until`."""
        layer = self.tiles
        if not layer.segments or self.enhancement or self.hints or self.tiled.manifest.live:
            return False
        if layer.staggered or layer.postloads or layer.strides:
            return False
        following = next(layer.pace.forecast(now))
        return following.time > until and not following.hurried

    def is_covered(self, layer: TileLayer, now: float) -> bool:
        """Whether the audience has covered each segment that the layer may ask for up to its next one."""
        video, is_any_covered = self.video, False
        for segment_index in layer.open_segments():
            if period := self.tiled.period_at(segment_index):
                if not video.cache.entry(period, segment_index, video.variant(period, self.query), now).is_covered:
                    return False
                is_any_covered = True
        return is_any_covered

    @property
    def next_segments_end(self) -> float:
        """The segment after those whose tiles the viewer will ask for next, at the pace that they have shown."""
        return max((layer.open_segments().stop for layer in self.layers), default=math.inf)

    def cursor_of(self, track: Track) -> TrackCursor | None:
        return self.tracks.get(_adaptation_set(track))

    def note_track(self, located: LocatedSegment, began: float) -> TrackCursor:
        if cursor := self.cursor_of(located.track):
            cursor.move(located, began)
        else:
            cursor = self.tracks[_adaptation_set(located.track)] = TrackCursor(located, began)
        return cursor

    def note_tiles(self, burst: Burst, patience: float, now: float) -> dict[TileLayer, Outcome]:
        """Gives the most telling outcome for each layer that the burst's tiles belong to."""
        if tile_tracks := burst.mask & burst.period.tile_tracks:
            self.asked[burst.segment_index] = self.asked.pop(burst.segment_index, 0) | tile_tracks
            if len(self.asked) > SEGMENTS_KEPT:
                del self.asked[next(iter(self.asked))]
        outcomes: dict[TileLayer, Outcome] = {}
        position = 0
        while position < len(burst.tracks):
            track, began = burst.tracks[position], burst.began[position]
            position += 1
            if track.tile is None:
                continue
            request = TileRequest(burst.period, track, track.tile, burst.segment_index, began)
            layer, outcome = self.note_tile(request, patience)
            outcomes[layer] = max(outcome, outcomes.get(layer, outcome))
            if outcome is Outcome.POSTLOAD and self.reported:
                self.reported.check_postload(layer, request, now)
            if layer is self.tiles and outcome not in (Outcome.IGNORED, Outcome.POSTLOAD):
                self.video.counters.segments += outcome is not Outcome.TILE
                position += layer.add_following(burst, position, patience)
        return outcomes

    def note_tile(self, request: TileRequest, patience: float) -> tuple[TileLayer, Outcome]:
        base = self.tiles
        if self.is_enhancement(request):
            return self._enhance(request, patience)
        if (higher := self.asked_with_higher(request)) is not None:
            base.lower(request)
            return self._enhance(request._replace(track=request.period.track(request.tile, higher)), patience)
        before = base.newest if base.segments else None
        outcome = base.note(request, patience, self.oldest_unplayed(base, request.began))
        if outcome is Outcome.SEEK:
            self.playhead, self.enhancement = Playhead(request.began), None
            self.head.take_unrecorded(settled=True)  # they were not shown to be a viewer's
        elif before and base.newest is not before:
            seconds = request.period.time_of(request.segment_index) - before.period.time_of(before.segment_index)
            self.playhead.advance(seconds, request.began, base.pace.duration)
        elif outcome is Outcome.POSTLOAD:
            self.head.note_postload(request.began, request.period.layout, request.tile)
        return base, outcome

    def is_enhancement(self, request: TileRequest) -> bool:
        """Whether it raises a tile above a base that the player took at one quality, whatever the head did."""
        base, quality = self.tiles, request.track.quality
        if not quality or base.skips_hidden or not base.segments:
            return False
        if segment := base.segments.get(request.segment_index):
            if quality <= segment.qualities.get(request.tile, quality):
                return False
            return segment.has_one_quality or bool(
                self.enhancement and request.segment_index in self.enhancement.segments
            )
        behind = (base.newest.segment_index - request.segment_index) * base.pace.duration
        zones = base.zones(base.last_complete or base.newest)
        return 0 < behind < _DEEPEST_BUFFER_SECONDS and zones.uniform and quality > (zones.background_quality or 0)

    def asked_with_higher(self, request: TileRequest) -> int | None:
        """The quality at which the tile was asked for a moment ago, if this is the base layer's request for it."""
        segment = self.tiles.segments.get(request.segment_index)
        if segment is None or request.track.quality or abs(request.began - segment.latest) > TOGETHER_SECONDS:
            return None
        return segment.qualities.get(request.tile) or None

    def _enhance(self, request: TileRequest, patience: float) -> tuple[TileLayer, Outcome]:
        layer = self.enhancement = self.enhancement or TileLayer()
        outcome = layer.note(request, patience, self.oldest_unplayed(layer, request.began))
        if outcome is Outcome.POSTLOAD:
            self.head.note_postload(request.began, request.period.layout, request.tile)
        return layer, outcome

    def oldest_unplayed(self, layer: TileLayer, time: float) -> int:
        if not layer.segments:
            return 0
        return min(layer.newest.segment_index - _POSTLOAD_REACH, math.floor(self._playing(time)) - 1)

    def _playing(self, time: float) -> float:
        """The segment at the playhead, with the share of it that has been played."""
        return self.tiles.newest.segment_index - self.playhead.behind(time) / self.tiles.pace.duration

    def note_buffer(self, located: LocatedSegment, seconds: float) -> None:
        """The player told how much it holds, with this request."""
        cursor = self.cursor_of(located.track)
        if cursor is None and not self.tiles.segments:
            return
        pace = cursor.pace if cursor else self.tiles.pace
        pace.note_buffer(seconds)
        if cursor is None and located.segment_index == self.tiles.newest.segment_index:
            self.playhead.buffer = seconds

    def segment_of(self, track: Track, segment_index: int) -> SegmentRequests | None:
        """The record that holds the request for this tile track."""
        segment = self.enhancement.segments.get(segment_index) if self.enhancement and track.quality else None
        return segment or self.tiles.segments.get(segment_index)

    def update_head(self, overdue_before: float, *, guess: bool = False) -> None:
        layer = self.view_layer
        if not layer.strides and (view := infer_view(layer, self.head.view, overdue_before, guess=guess)):
            # The crowd is indexed as the stock player asks: by the segment that plays next.
            plays_next = math.floor(self._playing(view.time) + _EARLY_SHARE) + 1
            self.head.note_view(view, min(layer.newest.segment_index, plays_next))


def _adaptation_set(track: Track) -> tuple[int, str]:
    return track.representation.adaptation_set, track.representation.content_type
