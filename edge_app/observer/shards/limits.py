"""Holding a site's shards to its limits together. Each writes its share of them to one file, and reads the others'."""

import math
import os
import struct
import weakref
from contextlib import suppress
from typing import NamedTuple

from edge_app.node import Node
from edge_app.observer.manifests.tracker import ManifestTracker
from edge_app.observer.manifests.video import Video
from edge_app.observer.shards.files import limits_file
from edge_app.observer.shards.placement import ShardPlacement
from prediction.admission.gate import SITE
from prediction.following.engine import Engine

_EXCHANGE_SECONDS = 0.02
_ABSENT_SECONDS = 10.0  # a shard that has not written for this long holds nothing
_UNRANKED, _NO_VIDEO = -1.0, math.inf
_WATCHED_RANK = 1e10  # above any time, so that videos that were never watched go first


class _Share(NamedTuple):
    written: float
    started: float
    origin_bytes: float
    """Since `started`."""
    viewers: int
    rate_limited_until: float
    videos: int
    newest_video_added: float
    lowest_rank: float
    """Of its video that would go first. It is worked out only while there are too many."""


_SHARE = struct.Struct("dddqdqdd")


class SharedLimits:
    def __init__(
        self, node: Node, engine: Engine, manifests: ManifestTracker, placement: ShardPlacement, now: float
    ) -> None:
        self.node, self._engine, self._manifests, self._placement = node, engine, manifests, placement
        self._file = os.open(limits_file(node), os.O_RDWR | os.O_CREAT, 0o600)
        weakref.finalize(self, os.close, self._file)
        self._started, self._exchanged = now, 0.0
        self._others = self._read(now)
        self._drawn_elsewhere = 0.0

    def exchange(self, now: float) -> None:
        if abs(now - self._exchanged) < _EXCHANGE_SECONDS:
            return
        self._exchanged, before, self._others = now, self._others, self._read(now)
        others, engine = list(self._others.values()), self._engine
        self._draw_others_traffic(before)
        room = self.node.settings.max_viewers - sum(each.viewers for each in others)
        engine.policy = engine.policy._replace(max_viewers=room)
        if (until := max((each.rate_limited_until for each in others), default=0.0)) > now:
            engine.gate.pause(SITE, until)
        rank = self._make_room(others)
        share = _Share(
            now,
            self._started,
            engine.gate.cap.drawn - self._drawn_elsewhere,
            len(engine.sessions),
            engine.gate.paused_until(SITE),
            len(self._manifests.catalogue.videos),
            self._placement.last_added,
            rank,
        )
        with suppress(OSError):
            os.pwrite(self._file, _SHARE.pack(*share), _SHARE.size * self.node.shard)

    def _read(self, now: float) -> dict[int, _Share]:
        content = os.pread(self._file, _SHARE.size * self.node.shard_count, 0)
        shares = map(_Share._make, _SHARE.iter_unpack(content[: len(content) - len(content) % _SHARE.size]))
        return {
            shard: share
            for shard, share in enumerate(shares)
            if shard != self.node.shard and abs(now - share.written) < _ABSENT_SECONDS
        }

    def _draw_others_traffic(self, before: dict[int, _Share]) -> None:
        """Every shard's gate has the whole cap, and sees all the traffic. So a lone busy shard can use all of it."""
        drawn = 0.0
        for shard, share in self._others.items():
            if (earlier := before.get(shard)) and earlier.started == share.started:
                drawn += share.origin_bytes - earlier.origin_bytes
        if drawn:
            self._engine.gate.on_other_traffic(drawn)
            self._drawn_elsewhere += drawn

    def _make_room(self, others: list[_Share]) -> float:
        """Drops the videos that a lone observer would, if they are this shard's. Gives the rank of the next."""
        catalogue = self._manifests.catalogue
        surplus = len(catalogue.videos) + sum(each.videos for each in others) - self.node.settings.max_videos
        if surplus <= 0:
            return _UNRANKED
        videos = list(catalogue)
        if all(each.newest_video_added < self._placement.last_added for each in others):
            del videos[-1:]  # it is the one that room is made for
        lowest_elsewhere = min((each.lowest_rank for each in others), default=_NO_VIDEO)
        for video in sorted(videos, key=self._rank):
            if self._rank(video) > lowest_elsewhere:
                return self._rank(video)
            self._manifests.make_room(video)
            if not (surplus := surplus - 1):
                return _UNRANKED
        return _NO_VIDEO

    def _rank(self, video: Video) -> float:
        """No two shards have the same, or both would drop a video."""
        return _WATCHED_RANK * video.watched + round(video.heard, 3) + self.node.shard / 100_000
