"""Every process is killed and frozen under a viewer. How soon all is well again is the `faults` benchmark's to say."""

import itertools
import os
import shutil
import signal
import time
from contextlib import ExitStack

import psutil
import pytest
import requests

from edge_app.observer.manifests.video_store import VideoStore
from edge_app.settings.sources import read_settings
from edge_app.supervisor.state_folder import claim
from prediction.views.crowd import Crowd
from tests.support.manifests import grid_mpd
from tests.support.stack import Site, alive, eventually, nginx_alone, running_edge
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9}


class Playing:
    def __init__(self, site):
        self.site, self._numbers = site, itertools.count(3)
        site.open(grid_mpd(2000))

    def next_is_a_hit(self):
        """No request may fail meanwhile."""
        time.sleep(0.3)
        replies = self.site.watch(next(self._numbers), VIEW)
        assert {reply.status_code for reply in [*replies, self.site.get("manifest.mpd")]} == {200}
        return replies[8].headers["X-Cache"] == "HIT"


def process(edge, name):
    return next(each for each in edge.admin("/healthz")["processes"] if each["name"] == name)


def is_healthy(edge):
    try:
        return edge.admin("/healthz").get("status") == "ok"
    except requests.ConnectionError:
        return False  # prefetching can be back before the app, which answers this


@pytest.fixture(scope="module")
def playing(origin, tmp_path_factory):
    flags = [f"--origin={origin.url}", "--predictor=same", "--horizon=1"]
    with running_edge(tmp_path_factory.mktemp("faults") / "state", *flags, quiet=False) as edge:
        yield Playing(Site(origin, edge))


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.parametrize("name", ["app", "observer", "worker-1", "redis"])
def test_playback_goes_on_and_prefetching_returns(playing, name, number):
    edge = playing.site.edge
    eventually(playing.next_is_a_hit, 60)
    victim = psutil.Process(process(edge, name)["pid"])
    for each in [victim, *victim.children()]:
        each.send_signal(number)
    eventually(lambda: playing.next_is_a_hit() is not None and not alive([victim]))
    playing.next_is_a_hit()  # it may have been prefetched before the fault
    eventually(playing.next_is_a_hit, 60)
    eventually(lambda: playing.next_is_a_hit() and is_healthy(edge), 60)
    assert process(edge, name)["pid"] != victim.pid


def test_nginx_is_started_again(playing):
    edge = playing.site.edge
    os.kill(pid := process(edge, "nginx")["pid"], signal.SIGKILL)
    eventually(lambda: (now := process(edge, "nginx"))["up"] and now["pid"] != pid)
    eventually(playing.next_is_a_hit)


def test_a_full_disk_degrades_to_proxying(origin, tmp_path, monkeypatch):
    origin.script["/large/"] = OriginResponse(200, bytes(300_000))
    with nginx_alone(tmp_path, origin.url) as nginx:
        master, usage, replies = psutil.Process(nginx.child.pid), shutil.disk_usage(tmp_path), []
        for free, largest_file in ((0, 4096), (usage.free, psutil.RLIM_INFINITY)):
            monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
            before = eventually(lambda: [each for each in master.children() if "worker" in each.cmdline()[0]])
            nginx.watch()
            eventually(lambda before=before: not alive(before))
            for worker in master.children():
                worker.rlimit(psutil.RLIMIT_FSIZE, (largest_file, psutil.RLIM_INFINITY))  # a write would really fail
            replies += [requests.get(f"{nginx.node.player_url}/large/a.m4s") for _ in range(2)]
    assert [(len(reply.content), reply.headers["X-Cache"]) for reply in replies] == [(300_000, "MISS")] * 3 + [
        (300_000, "HIT")
    ]


def test_killing_serve_blocks_no_later_start(own_site, start_edge, origin):
    edge = own_site(quiet=False).edge
    process_tree = psutil.Process(edge.child.pid).children(recursive=True)
    os.kill(process(edge, "nginx")["pid"], signal.SIGSTOP)  # so that it cannot heed its parent's death
    edge.child.kill()
    edge.child.wait()
    again = start_edge(
        f"--origin={origin.url}", f"--listen={edge.url[7:]}", f"--admin-listen={edge.admin_url[7:]}", quiet=False
    )
    assert requests.get(f"{again.admin_url}/healthz").ok
    eventually(lambda: not alive(process_tree))


def test_a_write_that_is_killed_leaves_the_old_crowd_and_a_draft_until_a_later_start(tmp_path):
    def start():
        with ExitStack() as held:
            claim(read_settings({"origin": "http://127.0.0.1:1", "state_dir": tmp_path}, {}), held)

    start()
    (folder := tmp_path / "videos/video").mkdir()
    store, crowd = VideoStore(folder.parent, ""), Crowd()
    crowd.record(0, 5, 7, 1, 24)
    store.save_crowd("video", crowd)
    if (child := os.fork()) == 0:
        os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        store.save_crowd("video", Crowd())
    os.waitpid(child, 0)
    assert store.load_crowd("video").rows == crowd.rows
    start()
    (draft,) = folder.glob("*.draft")  # neither a reader nor a start can tell that its writer is gone
    os.utime(draft, (0, 0))
    start()
    assert [file.name for file in folder.iterdir()] == ["crowd.json"]
