"""An origin whose name has several addresses, moves, or does not resolve."""

import errno
import itertools
import shutil
import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest
import requests

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint
from edge_app.settings.sources import read_settings
from edge_app.supervisor import addresses
from tests.support.skips import needed
from tests.support.stack import ScriptedOrigin, eventually, free_port, nginx_alone
from tile_player.origin.delayed_origin import OriginResponse

NAME = "origin.invalid"
_numbers = itertools.count()


class NameServer:
    def __init__(self):
        self.addresses, self.answers, self.questions = ["127.0.0.1"], threading.Event(), 0
        self.failure = socket.EAI_NONAME
        self.answers.set()
        self._real = socket.getaddrinfo

    def look_up(self, host, *rest, **options):
        if host != NAME:
            return self._real(host, *rest, **options)
        self.questions += 1
        self.answers.wait(20)
        if not (addresses := self.addresses):
            raise socket.gaierror(self.failure, "no address")
        return [answer for address in addresses for answer in self._real(address, *rest, **options)]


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
            names.addresses, asked = [], names.questions
            while names.questions < asked + 3:
                assert get(nginx).content == b"old"
            names.addresses = ["127.0.0.2"]
            eventually(lambda: get(nginx).content == b"new")


def test_the_cache_is_served_until_the_name_resolves(tmp_path, origin, names, caplog):
    origin.script["/named/"] = OriginResponse(200, b"fresh")
    origin.script["/named/brief"] = OriginResponse(200, b"stale", (("Cache-Control", "max-age=1"),))
    with nginx_alone(tmp_path, url := f"http://{NAME}:{origin.port}") as nginx:
        assert [get(nginx, f"/named/{name}.m4s").status_code for name in ("a", "brief")] == [200, 200]
    for folder in ("run", "logs"):
        shutil.rmtree(tmp_path / folder)

    names.addresses = []
    with nginx_alone(tmp_path, url) as nginx:
        assert f"the name of the origin, '{NAME}', cannot be resolved" in caplog.text
        assert get(nginx, "/named/a.m4s").content == b"fresh"
        assert eventually(lambda: get(nginx, "/named/brief.m4s").headers["X-Cache"] == "STALE")
        assert get(nginx, "/named/b.m4s").status_code == 502
        names.addresses = ["127.0.0.1"]
        eventually(lambda: get(nginx, "/named/b.m4s").content == b"fresh")


def test_a_silent_name_server_does_not_hold_up_the_start(tmp_path, origin, names, monkeypatch):
    monkeypatch.setattr(addresses, "_FIRST_ANSWER_SECONDS", 0.05)
    names.answers.clear()
    with nginx_alone(tmp_path, f"http://{NAME}:{origin.port}") as nginx:
        assert get(nginx).status_code == 502
        names.answers.set()
        eventually(lambda: get(nginx).status_code == 404)


@contextmanager
def serving_at(port, *hosts):
    """Servers that answer with their own address."""
    with ExitStack() as stack:
        servers = [stack.enter_context(ScriptedOrigin(host=host, port=port)) for host in hosts]
        for host, server in zip(hosts, servers, strict=True):
            server.script["/"] = OriginResponse(200, host.encode())
        yield servers


def answerers(nginx):
    """Of eight misses."""
    return {get(nginx, f"/{next(_numbers)}.m4s").text for _ in range(8)}


def test_one_address_of_two_is_replaced(tmp_path, names):
    names.addresses = ["127.0.0.2", "127.0.0.3"]
    with (
        serving_at(port := free_port(), "127.0.0.2", "127.0.0.3", "127.0.0.4"),
        nginx_alone(tmp_path, f"http://{NAME}:{port}") as nginx,
    ):
        assert answerers(nginx) == {"127.0.0.2", "127.0.0.3"}
        names.addresses = ["127.0.0.4", "127.0.0.2"]
        eventually(lambda: "127.0.0.4" in answerers(nginx))
        assert answerers(nginx) == {"127.0.0.2", "127.0.0.4"}


def test_a_silent_address_is_passed_over_and_an_outage_of_all_ends_with_the_first_that_is_back(tmp_path, names):
    names.addresses = ["127.0.0.2", "127.0.0.3"]
    with nginx_alone(tmp_path, f"http://{NAME}:{(port := free_port())}", origin_timeout="1s") as nginx:
        with serving_at(port, *names.addresses) as (silent, _):
            silent.script["/"] = OriginResponse(200, b"late", delay=10)
            assert answerers(nginx) | answerers(nginx) == {"127.0.0.3"}
            assert 2 <= len(silent.calls) < 5  # it is tried again every five seconds
        assert {get(nginx, "/a.m4s").status_code for _ in range(4)} == {502}
        with serving_at(port, "127.0.0.2"):
            assert answerers(nginx) == {"127.0.0.2"}


def has_ipv6():
    with suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False


def test_ipv6_is_used_when_ipv4_fails(tmp_path, names):
    needed(has_ipv6(), "IPv6 on loopback")
    names.addresses = ["::1", "127.0.0.2"]
    with serving_at(port := free_port(), "::1"), nginx_alone(tmp_path, f"http://{NAME}:{port}") as nginx:
        with serving_at(port, "127.0.0.2"):
            assert answerers(nginx) == {"127.0.0.2"}
        assert answerers(nginx) == {"::1"}


def test_an_address_without_a_route_is_left_out(names, monkeypatch):
    class WithoutIPv6(socket.socket):
        def connect(self, address):
            if self.family == socket.AF_INET6:
                raise OSError(errno.ENETUNREACH, "Network is unreachable")

    monkeypatch.setattr(socket, "socket", WithoutIPv6)
    names.addresses = ["::1", "127.0.0.2"]
    assert addresses.resolve(Endpoint(NAME, 80)) == ["127.0.0.2:80"]


class Followed:
    """The supervisor's lookups of the name, without an NGINX."""

    def __init__(self, names):
        self._names, self._node = names, Node(read_settings({"origin": f"http://{NAME}"}, {}), "secret")
        self._addresses, self.reloads = addresses.UpstreamAddresses(), 0
        self._addresses.of(self._node)

    def after(self, *answer):
        """The addresses in use once the name server has given this answer."""
        self._names.addresses, asked = answer, self._names.questions

        def is_asked_again():
            self.reloads += self._addresses.have_changed(self._node)
            return self._names.questions > asked + 1

        eventually(is_asked_again)
        self.reloads += self._addresses.have_changed(self._node)
        return self._addresses.of(self._node)[Endpoint(NAME, 80)]


def test_a_name_that_changes_at_every_lookup_does_not_keep_nginx_reloading(names, monkeypatch):
    followed = Followed(names)
    assert [followed.after(f"127.0.0.{number}") for number in range(2, 8)] == [
        [f"127.0.0.{number}:80"] for number in (2, 3, 4, 4, 4, 4)
    ]
    assert followed.reloads == 3
    clock = addresses.time.monotonic
    monkeypatch.setattr(addresses, "time", SimpleNamespace(monotonic=lambda: clock() + 60))
    assert (followed.after("127.0.0.7"), followed.reloads) == (["127.0.0.7:80"], 4)


def test_addresses_outlast_a_failing_name_server_but_not_their_name(names, monkeypatch):
    monkeypatch.setattr(addresses, "_ABSENT_SECONDS", 0)
    followed, names.failure = Followed(names), socket.EAI_AGAIN
    assert followed.after() == ["127.0.0.1:80"]
    names.failure = socket.EAI_NONAME
    assert followed.after() == []
    assert followed.after("127.0.0.2") == ["127.0.0.2:80"]


def test_a_backup_that_was_passed_over_is_asked_when_all_others_fail(tmp_path):
    port, hosts = free_port(), [f"127.0.0.{number}" for number in range(2, 7)]
    origin, *backups = (f"http://{host}:{port}" for host in hosts)
    with nginx_alone(tmp_path, origin, backup_origins=backups) as nginx:
        assert {get(nginx, "/a.m4s").status_code for _ in range(4)} == {502}
        for host in hosts:
            with serving_at(port, host):
                assert answerers(nginx) == {host}
