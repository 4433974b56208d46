"""Many sites in one real observer."""

import psutil

from tests.support.sites import under_host, write_config
from tests.support.stack import eventually, redis_of

HOSTS = [f"site{number}.example" for number in range(12)]


def test_each_site_gets_its_own_plans_and_keeps_no_thread_or_connection(origin, start_edge, tmp_path):
    usual = {"origin": origin.url, "predictor": "same", "horizon": 1, "overfetch": 50}
    config = write_config(tmp_path / "edge.toml", *({"host": host} for host in HOSTS), **usual)
    edge = start_edge(config, "--observers=1")
    sites = [under_host(host, origin, edge) for host in HOSTS]
    for site in sites:
        site.open()
    for tile, site in enumerate(sites):
        site.watch(3, {tile})
    for tile, site in enumerate(sites):
        site.await_prefetch(f"t{tile}-q2-4.m4s")
        assert [name for name in site.asked() if name.endswith("q2-4.m4s")] == [f"t{tile}-q2-4.m4s"]
    (pid,) = (each["pid"] for each in edge.stats()["processes"] if each["name"].startswith("observer"))
    observer, redis_port = psutil.Process(pid), redis_of(edge).get_connection_kwargs()["port"]
    eventually(lambda: observer.num_threads() < len(HOSTS) / 2)
    assert 0 < sum(each.raddr[1:] == (redis_port,) for each in observer.net_connections()) < len(HOSTS) / 2
