"""Requests that no sane player makes must never break the engine, since every viewer depends on it."""

import random
import re

import pytest

from prediction.following.shared_address import SharedAddress
from tests.support.bench import Bench
from tests.support.manifests import grid, mpd, untiled_sets, video_of
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION

SHARPEST = r'<Representation id="t\d+q2".*?</Representation>'
SHORT_LADDERS, FEWER_QUALITIES = re.sub(SHARPEST, "", grid(3, 2), count=2), re.sub(SHARPEST, "", grid(4, 2))
PERIODS = (grid(4, 2) + untiled_sets(), untiled_sets(), FEWER_QUALITIES, SHORT_LADDERS, grid(1, 1))
VIDEO = video_of(mpd("".join(f'<Period duration="PT6S">{each}</Period>' for each in PERIODS), ""))


@pytest.mark.parametrize("seed", range(6))
def test_random_requests_cause_only_real_and_bounded_orders(seed):
    chance, address = random.Random(seed), SharedAddress()
    bench = Bench(VIDEO, predictor=chance.choice(["auto", "auto", "seaware"]), horizon=chance.choice([1, 5]))
    seconds, requests = 0.0, 0

    def session_of(member):
        return bench.engine.sessions.get(("video", member))

    for _ in range(80):
        seconds = chance.uniform(0, 30) if chance.random() < 0.1 else seconds + chance.choice([0, 0, 1, 1, 1, 2, -1])
        period = VIDEO.periods[int(seconds % 30 // 6)]
        for track in chance.sample(period.tracks, chance.randint(1, len(period.tracks))):
            segment_index = INITIALIZATION if chance.random() < 0.05 else track.segment_index_at(seconds % 30)
            located, requests = LocatedSegment(period, track, segment_index), requests + 1
            member = address.member(str(chance.randrange(3)), located, bench.now, session_of)
            bench.request(located, member if seed % 2 else "ann", hit=chance.random() < 0.5)
            if chance.random() < 0.1:
                bench.tell(
                    buffer_seconds=chance.uniform(0, 40), pose=(chance.uniform(-360, 360), chance.uniform(-90, 90))
                )
        ordered = bench.orders(chance.choice([0, 0.01, 0.2, 1, 1, 9]))
        assert all(segment_index == INITIALIZATION or 0 <= segment_index < 30 for segment_index, _ in ordered)
        bench.now -= 5 * (chance.random() < 0.02)  # the machine's clock steps back
    assert 0 < bench.video.counters.prefetches_issued <= 8 * requests
