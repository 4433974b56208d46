"""Synthetic viewers: each watches an object for a while, then another, and now and then looks about."""

import math
from collections.abc import Sequence

import numpy as np

from tiled_dash.geometry.sphere import wrap_yaw
from tiled_dash.geometry.traces import SAMPLE_INTERVAL, HeadTrace
from tracking_data.object_tracks import ObjectTrack

_FASTEST = (70, 30)  # degrees a second in yaw and pitch


def synthetic_viewer(
    seed: int, seconds: float, tracks: Sequence[ObjectTrack] = (), loop: float = math.inf
) -> HeadTrace:
    """The tracks repeat every `loop` seconds."""
    random = np.random.default_rng(seed)
    time = np.arange(0, seconds + SAMPLE_INTERVAL, SAMPLE_INTERVAL)
    head, speed, poses, until = random.normal(0, (15, 4)), np.zeros(2), [], 0.0
    for moment in time:
        if moment >= until:
            until = moment + random.uniform(4, 10)
            watched = tracks[int(random.integers(len(tracks)))] if tracks and random.random() < 0.85 else None
            aside = random.normal(0, (8, 4)) if watched else np.array([head[0], 0]) + random.normal(0, (60, 10))
        goal = aside + (watched.boxes[np.abs(watched.time - moment % loop).argmin(), :2] if watched else 0)
        wanted = np.clip(
            1.5 * np.array([wrap_yaw(goal[0] - head[0]), goal[1] - head[1]]), np.negative(_FASTEST), _FASTEST
        )
        speed += 0.3 * (wanted - speed) + random.normal(0, 0.8, 2)
        poses.append(head := head + speed * SAMPLE_INTERVAL)
    yaw, pitch = np.transpose(poses)
    return HeadTrace(f"synthetic-{seed}", time, wrap_yaw(yaw), np.clip(pitch, -90, 90))
