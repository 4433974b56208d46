"""The segments with which a video is tried."""

import time

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import Node, request_for
from edge_app.observer.live.clock import measure_offset
from host_system.errors import ViewaheadError
from tiled_dash.video import Stage, TiledVideo, Track

LARGEST_SEGMENT = 256 * 2**20
_MOST_SEGMENTS = 6
_BEHIND_LIVE = 3  # segments, as players keep
_MOST_LATE = 30  # segments


def what_to_play(video: TiledVideo, target: str, node: Node) -> tuple[Stage, Track, range]:
    stages = video.tiled_stages or video.playable_stages
    if not video.manifest.live:
        stage = max(stages, key=lambda each: len(each.clock.steps) * each.segment_duration)  # and not an advert
        track = _best_track(stage)
        return stage, track, track.steps[:_MOST_SEGMENTS]
    listener = PrivateListener(node)
    now = time.time() + (measure_offset(node, listener, target) or 0.0)
    elapsed = now - video.manifest.availability_start_time
    stage = next((each for each in reversed(stages) if each.period.start < elapsed), stages[0])
    track = _best_track(stage)
    being_made = min(track.step_at(elapsed), track.steps.stop)
    offered = [step for step in range(being_made - _MOST_LATE, being_made) if video.offers(track, step, now)]
    if not offered:
        raise ViewaheadError("it is live, but offers no segment now: it has ended, or has not begun")
    newest = next((step for step in reversed(offered) if _is_published(track, step, listener)), offered[-1])
    first = max(offered[0], newest - _BEHIND_LIVE)
    return stage, track, range(first, min(first + _MOST_SEGMENTS, track.steps.stop))


def _best_track(stage: Stage) -> Track:
    """The lowest quality would prove little: it is fetched for every manifest, before any viewer is followed."""
    if stage.ladders:
        return stage.ladders[0][-1]
    own_set = stage.clock.representation.adaptation_set
    return [track for track in stage.tracks if track.representation.adaptation_set == own_set][-1]


def _is_published(track: Track, step: int, listener: PrivateListener) -> bool:
    if (request := request_for(track.address(step))) is None:
        return False
    target, byte_range = request
    reply = listener.fetch(target, LARGEST_SEGMENT, {"Range": byte_range} if byte_range else {}, kind="uncached")
    return reply.status in (200, 206) and bool(reply.body)
