"""A scripted origin, a real edge in front of it, and what a player does."""

import itertools
import re
import time
from contextlib import contextmanager

import psutil
import redis
import requests

from edge_app.settings.addresses import Endpoint
from edge_app.settings.sources import read_settings
from edge_app.supervisor.nginx_service import NginxService
from edge_app.supervisor.preflight import check_listener, settle
from tests.support.manifests import body_of, grid_mpd
from tile_player import WEB_PLAYER
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.origin.origin_thread import OriginThread
from viewahead.launch import RunningEdge

_folders = itertools.count(1)


def eventually(condition, seconds=20):
    """Waits for the condition to hold, and gives its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
    return value


class ScriptedOrigin(OriginThread):
    """`script` maps the start of a path to an Answer or a function of the call. The longest match wins."""

    def __init__(self, delay=0.0, **options):
        self.script, self.calls = {}, []
        super().__init__(self._answer, delay, **options)

    def _answer(self, call):
        self.calls.append(call)
        start = max((start for start in list(self.script) if call.path.startswith(start)), key=len, default=None)
        answer = self.script.get(start, OriginResponse(404))
        return answer(call) if callable(answer) else answer

    def asked(self, start):
        return [call.target for call in list(self.calls) if call.target.startswith(start)]


@contextmanager
def running_edge(state_dir, *flags, quiet=True, **options):
    """Unless faults are expected, the test fails on any alert in a log."""
    with RunningEdge(state_dir, *flags, **options) as edge:
        yield edge
    for log in (state_dir / "logs").glob("*.log") if quiet else ():
        assert not re.search(r"\[(alert|emerg)\]|Traceback", text := log.read_text(errors="replace")), text[-3000:]
    assert "Traceback" not in edge.stderr_text()


@contextmanager
def nginx_alone(state_dir, origin_url, **settings):
    """The supervisor's NGINX in this process, which has to `watch` it."""
    for name in ("logs", "run"):
        (state_dir / name).mkdir()
    flags = {"origin": origin_url, "state_dir": state_dir, "listen": 0, "admin_listen": 0, "nginx_workers": 1}
    (nginx := NginxService(settle(read_settings(flags | settings, {}), "secret"), WEB_PLAYER)).start()
    try:
        eventually(lambda: nginx.watch() or nginx.state == "running")
        yield nginx
    finally:
        nginx.close(3)


class Site:
    """One test's own folder on the origin, seen through the edge."""

    def __init__(self, origin, edge, prefix=""):
        self.origin, self.edge = origin, edge
        self.folder = f"/site{next(_folders)}/"
        self.at_origin = prefix + self.folder
        self.http = requests.Session()
        self.http.trust_env = False
        self.serve("", lambda call: OriginResponse(200, body_of(call.path)))

    def serve(self, name, answer, **headers):
        pairs = tuple((name.replace("_", "-"), value) for name, value in headers.items())
        if isinstance(answer, str | bytes):
            answer = OriginResponse(200, answer.encode() if isinstance(answer, str) else answer, pairs)
        self.origin.script[self.at_origin + name] = answer

    def get(self, name, **headers):
        pairs = {name.replace("_", "-"): value for name, value in headers.items()}
        return self.http.get(self.edge.url + self.folder + name, headers=pairs, allow_redirects=False, timeout=20)

    def asked(self, start=""):
        return [target.removeprefix(self.at_origin) for target in self.origin.asked(self.at_origin + start)]

    def row(self):
        return next((row for row in self.edge.stats()["videos"] if row["path"].startswith(self.folder)), None)

    def open(self, manifest=None, name="manifest.mpd"):
        """Asks for the manifest, and waits until the edge has read it."""
        self.serve(name.partition("?")[0], manifest or grid_mpd(30))
        reply = self.get(name)
        assert reply.status_code == 200
        eventually(self.row)
        return reply

    def watch(self, number, view, query="", **headers):
        """Asks for a segment as the stock player does, and gives the replies by tile."""
        return [self.get(f"t{tile}-q{2 if tile in view else 0}-{number}.m4s{query}", **headers) for tile in range(24)]

    def await_prefetch(self, *names):
        eventually(lambda: {target.partition("?")[0] for target in self.asked()} >= set(names))

    def await_later_viewer(self):
        """Has a viewer of another video prefetched for, by when the edge has acted on all that was asked before."""
        later = Site(self.origin, self.edge, self.at_origin.removesuffix(self.folder))
        later.open(grid_mpd(30, columns=2, rows=1))
        for number in (5, 6):
            for name in (f"t0-q2-{number}.m4s", f"t1-q0-{number}.m4s"):
                later.get(name)
            later.await_prefetch(f"t0-q2-{number + 1}.m4s")

    def await_viewers_gone(self, tile_requests):
        """For an edge that prefetches for nobody: it has followed these requests, and then given their viewers up."""
        eventually(lambda: (row := self.row())["counts"]["tile_requests"] == tile_requests and not row["viewers"])

    def settle(self):
        """Gives prefetches that are under way the time to end. It cannot show that one was never sent."""
        seen = None
        while seen != (seen := len(self.asked())):
            time.sleep(0.4 + self.origin.delay)


def free_port():
    return check_listener(Endpoint("127.0.0.1", 0), "").port


def only_nginx(origin):
    """Flags for an edge that starts in a moment: a plain cache."""
    return [f"--origin={origin.url}", "--roles=nginx", f"--app-listen={free_port()}", f"--warm-listen={free_port()}"]


def alive(processes):
    return [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


def redis_of(edge):
    config = (edge.state_dir / "run/redis.conf").read_text()
    port, password = (re.search(rf'{name} "?([^\s"]+)', config)[1] for name in ("port", "requirepass"))
    return redis.Redis(port=int(port), password=password, socket_timeout=20)


def watchers(site, segment_index=4):
    attention = site.edge.admin(f"/api/videos/{site.row()['id']}")["attention"]
    return attention["viewers"][segment_index] if attention else 0
