"""An origin whose name moves, or does not resolve."""

import shutil
import socket
import threading

import pytest
import requests

from edge_app.supervisor import addresses
from tests.support.stack import ScriptedOrigin, eventually, nginx_alone
from tile_player.origin.delayed_origin import OriginResponse

NAME = "origin.invalid"


class NameServer:
    def __init__(self):
        self.address, self.answers, self.questions = "127.0.0.1", threading.Event(), 0
        self.answers.set()
        self._real = socket.getaddrinfo

    def look_up(self, host, *rest, **options):
        if host == NAME:
            self.questions += 1
            self.answers.wait(20)
            if not (host := self.address):
                raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return self._real(host, *rest, **options)


@pytest.fixture
def names(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", (server := NameServer()).look_up)
    for name in ("_REFRESH_SECONDS", "_RETRY_SECONDS"):
        monkeypatch.setattr(addresses, name, 0.05)
    return server


def get(nginx, path="/"):
    nginx.watch()
    return requests.get(nginx.node.player_url + path, timeout=20)


def test_an_origin_that_moves_is_followed_and_one_that_loses_its_name_is_kept(tmp_path, names):
    with ScriptedOrigin() as old, ScriptedOrigin(host="127.0.0.2", port=old.port) as new:
        old.script["/"], new.script["/"] = OriginResponse(404, b"old"), OriginResponse(404, b"new")
        with nginx_alone(tmp_path, f"http://{NAME}:{old.port}") as nginx:
            names.address, asked = None, names.questions
            while names.questions < asked + 3:
                assert get(nginx).content == b"old"
            names.address = "127.0.0.2"
            eventually(lambda: get(nginx).content == b"new")


def test_the_cache_is_served_until_the_name_resolves(tmp_path, origin, names, caplog):
    origin.script["/named/"] = OriginResponse(200, b"fresh")
    origin.script["/named/brief"] = OriginResponse(200, b"stale", (("Cache-Control", "max-age=1"),))
    with nginx_alone(tmp_path, url := f"http://{NAME}:{origin.port}") as nginx:
        assert [get(nginx, f"/named/{name}.m4s").status_code for name in ("a", "brief")] == [200, 200]
    for folder in ("run", "logs"):
        shutil.rmtree(tmp_path / folder)

    names.address = None
    with nginx_alone(tmp_path, url) as nginx:
        assert f"the name of the origin, '{NAME}', cannot be resolved" in caplog.text
        assert get(nginx, "/named/a.m4s").content == b"fresh"
        assert eventually(lambda: get(nginx, "/named/brief.m4s").headers["X-Cache"] == "STALE")
        assert get(nginx, "/named/b.m4s").status_code == 502
        names.address = "127.0.0.1"
        eventually(lambda: get(nginx, "/named/b.m4s").content == b"fresh")


def test_a_silent_name_server_does_not_hold_up_the_start(tmp_path, origin, names, monkeypatch):
    monkeypatch.setattr(addresses, "_FIRST_ANSWER_SECONDS", 0.05)
    names.answers.clear()
    with nginx_alone(tmp_path, f"http://{NAME}:{origin.port}") as nginx:
        assert get(nginx).status_code == 502
        names.answers.set()
        eventually(lambda: get(nginx).status_code == 404)
