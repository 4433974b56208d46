import asyncio
from types import SimpleNamespace

import pytest

from tile_player.origin.shared_link import SharedLink


def test_connections_share_the_rate_alike(monkeypatch):
    timers, ends, clock = [], {}, SimpleNamespace(now=0.0)
    loop = SimpleNamespace(time=lambda: clock.now, call_at=lambda *timer: timers.append(timer))
    monkeypatch.setattr(asyncio, "get_running_loop", lambda: loop)
    link, received = SharedLink(10**6), {"small": [], "large": []}
    for name, size in (("large", 3 * 10**6), ("small", 10**6)):
        transport = SimpleNamespace(is_closing=lambda: False, write=received[name].append)
        link.send(transport, bytes(size), lambda name=name: ends.update({name: clock.now}))
    while timers:
        clock.now, carry = timers.pop()
        carry()
    assert ends == pytest.approx({"small": 2, "large": 4}, abs=0.02)
    assert [sum(map(len, pieces)) for pieces in received.values()] == [10**6, 3 * 10**6]
