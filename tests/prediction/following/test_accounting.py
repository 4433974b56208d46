"""What a prefetch bought, in whichever order its end and the viewer's are logged."""

from dataclasses import asdict

import pytest

from prediction.following.accounting import account_for_unused
from tests.support.bench import Bench
from tiled_dash.url_map import LocatedSegment

SIZE = 1000
BOUGHT_A_HIT = {"prefetched_used_bytes": SIZE, "prefetch_hits": 1, "prefetch_hit_bytes": SIZE}


@pytest.mark.parametrize(
    ("events", "counted"),
    [
        ("prefetch hit", BOUGHT_A_HIT),
        ("prefetch hit hit", BOUGHT_A_HIT),
        ("hit prefetch", BOUGHT_A_HIT),
        ("prefetch wait", {"prefetched_used_bytes": SIZE}),
        ("wait prefetch", {"prefetched_used_bytes": SIZE}),
        ("prefetch fetch", {"prefetched_expired_bytes": SIZE}),
        ("fetch prefetch", {"prefetched_expired_bytes": SIZE}),
        ("prefetch expiry", {"prefetched_expired_bytes": SIZE}),
        ("prefetch expiry hit", BOUGHT_A_HIT | {"prefetched_expired_bytes": SIZE, "prefetched_reclaimed_bytes": SIZE}),
    ],
)
def test_each_prefetched_byte_has_one_fate(events, counted):
    bench = Bench()
    engine, video, period = bench.engine, bench.video, bench.video.tiled.period_at(5)
    located = LocatedSegment(period, period.track(8, 2), 5)
    for event in events.split():
        if event == "prefetch":
            engine.on_prefetch(video, located, SIZE, bench.now)
        elif event == "expiry":
            account_for_unused(video, bench.now + 16, 100)
        else:
            fetched = SIZE if event == "fetch" else 0
            engine.on_reply(video, "ann", located, hit=event == "hit", size=SIZE, fetched=fetched, now=bench.now)
    found = {name: count for name, count in asdict(video.prefetching).items() if count}
    assert found == counted | {"prefetched_bytes": SIZE}
