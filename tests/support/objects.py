import random

import numpy as np

from tiled_dash.geometry.sphere import wrap_yaw
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.object_tracks import ObjectTrack


def walker(degrees_per_second, name="walker", yaw=-150, pitch=20, seconds=30):
    time = np.arange(seconds) + 0.5
    boxes = [[wrap_yaw(yaw + degrees_per_second * second), pitch, 10, 10] for second in range(seconds)]
    return ObjectTrack(name, "person", time, np.array(boxes))


def turning_head(degrees_per_second, yaw=0, pitch=0, seconds=30, name="1"):
    time = np.arange(seconds * 10 + 1) / 10
    return HeadTrace(name, time, wrap_yaw(yaw + degrees_per_second * time), np.full(len(time), float(pitch)))


def wandering_head(seed):
    """Looks at one thing for a few seconds, then turns to another."""
    chance, times, yaws, pitches = random.Random(seed), [0.0], [0.0], [0.0]
    while times[-1] < 90:
        rest = times[-1] + chance.uniform(1, 6)
        times += [rest, rest + chance.uniform(0.5, 2)]
        yaws += [yaws[-1], yaws[-1] + chance.gauss(0, 40)]
        pitches += [pitches[-1], chance.gauss(0, 10)]
    return HeadTrace(str(seed), np.array(times), (np.array(yaws) + 180) % 360 - 180, np.array(pitches))
