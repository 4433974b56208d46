import pytest

from edge_app.observer.shards import files
from edge_app.settings.sources import read_settings
from edge_app.supervisor import preflight


def settled(folder, **flags):
    flags = {"origin": "http://127.0.0.1:9", "state_dir": folder, "listen": 0, "admin_listen": 0} | flags
    return preflight.settle(read_settings(flags, {}), "secret")


@pytest.mark.parametrize(("cores", "count", "workers"), [(1, 1, 1), (4, 1, 2), (8, 1, 4), (24, 3, 4), (256, 4, 4)])
def test_observers_and_workers_follow_the_cores_up_to_a_few(monkeypatch, tmp_path, cores, count, workers):
    monkeypatch.setattr(preflight, "cores", lambda: cores)
    node = settled(tmp_path)
    assert (node.shard_count, node.settings.workers) == (count, workers)
    assert settled(tmp_path, observers=3).shard_count == 3


def test_an_app_that_runs_apart_on_fewer_cores_finds_every_observer(monkeypatch, tmp_path):
    (tmp_path / "run").mkdir()
    monkeypatch.setattr(preflight, "cores", lambda: 1)
    app = settled(tmp_path, roles="app")
    monkeypatch.setattr(preflight, "cores", lambda: 32)
    files.start_afresh(apart := settled(tmp_path, roles="observer"))
    names = [[each.observer_name for each in node.shards()] for node in (app, apart)]
    assert names == [["observer-1", "observer-2", "observer-3", "observer-4"]] * 2
