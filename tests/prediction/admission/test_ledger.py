"""What a prefetch bought, in whichever order its end and the viewer's are logged."""

from dataclasses import asdict

import pytest

from prediction.admission.ledger import Ledger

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
    ledger = Ledger()
    entry = ledger.cache.entry_at("segment", 0)
    for event in events.split():
        if event == "prefetch":
            ledger.note_prefetch(entry, 3, SIZE, 0)
        elif event == "expiry":
            ledger.give_up_on_unused(16, 100)
        else:
            ledger.note_replies(entry, {3: SIZE}, hit=event == "hit", fetched=SIZE if event == "fetch" else 0)
    found = {name: count for name, count in asdict(ledger.prefetching).items() if count}
    assert found == counted | {"prefetched_bytes": SIZE}
