from contextlib import suppress

import psutil
import redis

from tests.support.manifests import grid_mpd
from tests.support.stack import Site, eventually, watchers

VIEW = {8, 9}
SIGNED = "exp=1700000000~hmac=secret-of-ann/"


def test_two_nodes_work_learn_warm_and_purge_together_and_one_is_lost(origin, start_edge, redis_url, command):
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

    for site in (one, other):
        for name in ("a/1.m4s", f"{SIGNED}1.m4s"):
            site.get(name)
    admin = f"--admin={other.edge.admin_url}"
    nodes = command("purge", f"{one.folder}a/", admin, "--json").json()["nodes"]
    assert [(each["answered"], each["files"]) for each in nodes] == [(True, 1), (True, 1)]
    assert [one.get(name).headers["X-Cache"] for name in ("a/1.m4s", f"{SIGNED}1.m4s")] == ["MISS", "HIT"]

    one.serve("film/m.mpd", grid_mpd(1, columns=2, rows=1))
    nodes = command("warm", f"{one.folder}film/m.mpd", admin, "--json").json()["nodes"]
    assert [each["cached"] for each in nodes] == [6, 6]
    assert one.get("film/t1-q2-1.m4s").headers["X-Cache"] == "HIT"

    one.edge.stop()
    missed, client = command("purge", one.folder + SIGNED, admin), redis.Redis.from_url(redis_url)
    assert missed.status == 1
    assert f"{nodes[1]['node']}: did not answer" in missed.err
    ((order,),) = (client.lrange(key, 0, -1) for key in client.keys("*orders*"))
    assert b"secret" not in order
    other.open()
    eventually(lambda: watchers(other) == 1)
    one.edge = start_edge(*flags, state="one", quiet=False)
    one.open()
    eventually(lambda: watchers(one) == 1 and one.edge.admin("/healthz")["status"] == "ok")
    eventually(lambda: one.get(f"{SIGNED}1.m4s").headers["X-Cache"] == "MISS")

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
