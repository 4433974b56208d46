from contextlib import suppress

import psutil

from tests.support.stack import Site, eventually, watchers

VIEW = {8, 9}


def test_two_nodes_share_a_worker_and_what_they_learn_and_one_is_lost(origin, start_edge, redis_url):
    flags = [
        f"--origin={origin.url}",
        f"--redis-url={redis_url}",
        "--predictor=same",
        "--horizon=1",
        "--roles=nginx,app,observer",
    ]
    start_edge(f"--redis-url={redis_url}", "--roles=worker", state="worker")
    one, other = (Site(origin, start_edge(*flags, state=name, quiet=False)) for name in ("one", "other"))
    other.folder = other.at_origin = one.folder
    for site in (one, other):
        eventually(lambda site=site: site.edge.admin("/healthz")["status"] == "ok")
    one.open()
    one.watch(5, VIEW)
    one.await_prefetch("t8-q2-6.m4s")
    one.edge.stop()
    other.open()
    eventually(lambda: watchers(other) == 1)
    one.edge = start_edge(*flags, state="one", quiet=False)
    one.open()
    eventually(lambda: watchers(one) == 1 and one.edge.admin("/healthz")["status"] == "ok")
    assert other.watch(6, VIEW)[8].headers["X-Cache"] == "MISS"
    eventually(lambda: watchers(one, segment_index=5) == 1)
    serve = psutil.Process(one.edge.child.pid)
    for process in (serve, *serve.children(recursive=True)):  # NGINX would outlive `serve` alone
        with suppress(psutil.NoSuchProcess):
            process.kill()
    other.watch(20, VIEW)
    other.await_prefetch("t8-q2-21.m4s")
    other.settle()
    assert other.get("t8-q2-21.m4s").headers["X-Cache"] == "HIT"
