"""The pool's turns, reloads and failures, with made-up tenants and a clock that the test owns."""

import weakref
from types import SimpleNamespace

import pytest

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.pool import site_pool, tenancy
from edge_app.observer.pool.query_client import ask
from edge_app.observer.pool.query_socket import start_answering
from edge_app.observer.pool.site_pool import SitePool
from edge_app.settings.reloaded import publishing
from edge_app.settings.sources import read_settings
from tests.support.sites import write_config


class Tenant:
    def __init__(self, node, main):
        self.node, self.main, self.cycle = node, main, self
        self.turns, self.wait, self.news, self.closed = 0, 60.0, False, False

    def step(self):
        self.turns, self.news = self.turns + 1, False
        return self.wait

    def has_news(self):
        return self.news

    def reconfigure(self, node):
        self.node = node

    def close(self):
        self.closed = True


class Scene:
    def __init__(self, folder, clock):
        self.folder, self.clock = folder, clock
        (folder / "run").mkdir()
        self.pool = SitePool(self.node("a", "b"), MainThread(), Tenant)
        self.go(0.1)

    def node(self, *hosts, **settings):
        file = self.folder / "edge.toml"
        write_config(file, *({"host": host} for host in hosts), origin="http://127.0.0.1:9", **settings)
        return Node(read_settings({"config": file, "state_dir": self.folder}, {}), "secret")

    def reload(self, *hosts, **settings):
        with publishing(self.node(*hosts, **settings)):
            pass
        self.go(0.1)

    def go(self, seconds):
        end = self.clock.now + seconds
        while self.clock.now < end:
            self.pool.main.run_calls(0)
            self.clock.now += max(0.001, self.pool.step())

    def __getitem__(self, host):
        return self.pool.tenancies[host].tenant


@pytest.fixture
def scene(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    for module in (site_pool, tenancy):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return Scene(tmp_path, clock)


def fail(*_):
    raise KeyError("a fault of one site")


def test_a_site_rests_until_it_has_news_a_call_or_a_time(scene):
    a, b = scene["a"], scene["b"]
    scene.go(10)
    assert (a.turns, b.turns) == (1, 1)
    a.news = True
    scene.go(0.025)
    assert (a.turns, b.turns) == (2, 1)
    b.main.call_soon(lambda: None)
    scene.go(0.001)
    assert (a.turns, b.turns) == (2, 2)
    scene.go(61)
    assert (a.turns, b.turns) == (3, 3)


def test_a_site_that_is_always_behind_leaves_the_others_their_turns(scene):
    scene["a"].wait, scene["a"].news, scene["b"].news = 0.0, True, True
    scene.go(0.1)
    assert scene["a"].turns > 50
    assert scene["b"].turns == 2


def test_a_reload_opens_changes_and_closes_sites(scene):
    a, b, calls = scene["a"], scene["b"], []
    scene.reload("b", "c", horizon=2)
    a.main.call_soon(lambda: calls.append("too late"))
    scene.go(0.1)
    assert (set(scene.pool.tenancies), a.closed, calls) == ({"b", "c"}, True, [])
    assert (scene["b"], b.closed, b.node.settings.horizon, scene["c"].node.site) == (b, False, 2, "c")


def test_a_removed_site_gives_its_memory_back(scene):
    removed = weakref.ref(scene["a"])
    scene.reload("b")
    assert removed() is None


@pytest.mark.parametrize("where", ["step", "call", "reconfigure", "step and close"])
def test_a_site_that_fails_is_opened_again_and_the_others_go_on(scene, where, caplog):
    a, b = scene["a"], scene["b"]
    if where == "call":
        a.main.call_soon(fail)
    for method in where.split(" and "):
        setattr(a, method, fail)
    scene.reload("a", "b")
    assert (set(scene.pool.tenancies), "a fault of one site" in caplog.text) == ({"b"}, True)
    scene.go(6)
    assert (scene["a"] is a, scene["a"].turns, scene["b"], b.closed) == (False, 1, b, False)


def test_a_question_that_one_site_cannot_answer_is_answered_for_the_others(scene, monkeypatch):
    def host(tenant, ending):
        return fail() if tenant.node.site == "a" else lambda: tenant.node.site + ending

    monkeypatch.chdir(scene.folder)
    monkeypatch.setattr(scene.pool.main, "call_soon", lambda call: call())
    start_answering("observer", scene.pool, {"host": host})
    assert ask("observer", scene.node("a", "b", "unknown").sites(), "host", timeout=20, ending="!") == {"b": "b!"}
    assert not scene["a"].closed
