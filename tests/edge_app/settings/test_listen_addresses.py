import socket

import pytest

from edge_app.node import Node
from edge_app.settings.sources import as_texts, from_texts, read_settings
from edge_app.supervisor import preflight
from host_system.errors import ViewaheadError


def read(**flags):
    return read_settings({"origin": "http://127.0.0.1:9", "admin_listen": 0} | flags, {})


@pytest.mark.parametrize(
    ("listen", "sockets"),
    [
        ("[::]:80", "[::]:80 0.0.0.0:80"),
        ("[0::0]:80, [::]:80", "[::]:80 0.0.0.0:80"),
        ("0.0.0.0:80,[::]:80", "0.0.0.0:80 [::]:80"),
        ("[::]:80,192.0.2.1:80", "[::]:80 192.0.2.1:80"),
        ("[::]:80,192.0.2.1:81", "[::]:80 192.0.2.1:81 0.0.0.0:80"),
        (["[::1]:80", 81], "[::1]:80 127.0.0.1:81"),
    ],
)
def test_any_ipv6_address_takes_ipv4_too(listen, sockets):
    settings = read(listen=listen)
    assert " ".join(map(str, settings.player_sockets)) == sockets
    assert from_texts(as_texts(settings)) == settings


def test_addresses_share_the_free_port_that_is_chosen():
    settings = preflight.settle(read(listen="127.0.0.1:0,[::1]:0", plain_listen=0), "secret").settings
    first, second, plain = settings.player_sockets
    assert first.port == second.port != plain.port


def test_the_address_that_is_taken_is_named():
    with socket.create_server(("::1", 0), family=socket.AF_INET6) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(ViewaheadError, match=rf"\[::1\]:{port} is already in use.* --plain-listen"):
            preflight.settle(read(listen=0, plain_listen=f"127.0.0.1:0,[::1]:{port}"), "secret")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"listen": ","}, "--listen must be HOST:PORT"),
        ({"listen": "80,[::]"}, "--listen must be HOST:PORT"),
        ({"proxy_protocol": True}, "--proxy-protocol needs --trusted-proxy"),
        ({"listen": "[::]:9"}, "the edge's own address"),
        ({"plain_listen": "8,9"}, "the edge's own address"),
        *(
            ({"admin_listen": 9, "origin": f"http://{host}:9"}, "the edge's own admin listener")
            for host in ("127.0.0.1", "localhost", "0.0.0.0", "[::ffff:7f00:1]")
        ),
    ],
)
def test_refusals(flags, cause):
    with pytest.raises(ViewaheadError, match=cause):
        preflight.check(read(**flags))


def test_the_players_url_has_the_scheme_of_its_listener():
    listeners = {"listen": "[::]:443", "plain_listen": 80}
    assert Node(read(**listeners), "").player_url == "http://127.0.0.1:80"
    assert Node(read(**listeners, tls_cert="a", tls_key="b"), "").player_url == "https://[::1]:443"
