import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import requests

from tests.support.manifests import body_of, grid_mpd
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse


def test_a_queue_at_the_origin_stops_prefetching_until_it_is_gone(own_site):
    site, numbers, replies = own_site(), count(10, 10), []
    site.open(grid_mpd(100_000))

    def watch_until(condition):
        """A viewer who seeks four times a second, and never waits for a reply."""

        def seek():
            number = next(numbers)
            urls = [f"{site.edge.url}{site.folder}t{tile}-q0-{number}.m4s" for tile in range(8)]
            replies.extend(pool.submit(requests.get, url, timeout=30) for url in urls)
            time.sleep(0.25)
            return condition(site.edge.stats())

        eventually(seek, 60)

    def prefetches():
        return [name for name in site.asked("t") if name.endswith("1.m4s")]

    with ThreadPoolExecutor(128) as pool:
        watch_until(lambda stats: prefetches())
        site.serve("t", lambda call: OriginResponse(200, body_of(call.path), delay=3.0))
        watch_until(lambda stats: stats["counts"]["prefetches_shed"] > 8)
        assert "queueing at the origin" in str(site.edge.stats()["verdict"])
        site.serve("t", lambda call: OriginResponse(200, body_of(call.path)))
        watch_until(lambda stats: "queueing" not in str(stats["verdict"]))
        assert "queueing at the origin" in str(site.edge.stats()["advice"])
        before = len(prefetches())
        watch_until(lambda stats: len(prefetches()) > before)
    assert {reply.result().status_code for reply in replies} == {200}
