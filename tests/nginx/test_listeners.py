"""Both address families, plain HTTP beside TLS, and a balancer that sends the PROXY protocol."""

import http.client
import itertools
import shutil
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from threading import Event
from typing import NamedTuple

import pytest

from host_system.processes import Child
from tests.support.sites import write_config
from tests.support.skips import needed
from tests.support.stack import eventually, free_port, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse

BALANCER, VIEWER = "127.0.0.7", "127.0.0.9"
_files = itertools.count()


class Ports(NamedTuple):
    secure: int
    plain: int


@pytest.fixture(scope="module", autouse=True)
def told_addresses(origin):
    origin.script["/whoami/"] = lambda call: OriginResponse(200, call.headers["x-forwarded-for"].encode())


def flags(origin, certificate, folder, ports):
    secure = {"host": "secure.example", "tls_cert": certificate.cert, "tls_key": certificate.key}
    sites = secure, secure | {"path": "/m4d/one/"}, {"host": "plain.example"}
    listeners = (
        f"{flag}=127.0.0.1:{port},[::1]:{port}"
        for flag, port in zip(("--listen", "--plain-listen"), ports, strict=True)
    )
    return write_config(folder / "edge.toml", *sites), *only_nginx(origin), *listeners


def connect(address, port, name=None, source=None):
    link = socket.create_connection((address, port), 20, source and (source, 0))
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context.wrap_socket(link, server_hostname=name) if name else link


def get(link, host="secure.example", path=None, **headers):
    with closing(http.client.HTTPConnection(host)) as connection:
        connection.sock = link
        connection.request("GET", path or f"/whoami/{next(_files)}.m4s", headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.getheader("X-Cache"), reply.read().decode()


def accepts(address, port):
    with suppress(OSError), connect(address, port):
        return True
    return False


@pytest.fixture(scope="module")
def ports(origin, certificate, tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("listeners"), Ports(free_port(), free_port())
    with running_edge(folder / "state", *flags(origin, certificate, folder, ports), "--trusted-proxy=[::1]"):
        yield ports


@pytest.mark.parametrize("path", ["", "/m4d/one"])
def test_every_listener_serves_from_one_cache(ports, path):
    links = [
        connect(each, *how)
        for each in ("::1", "127.0.0.1")
        for how in ([ports.secure, "secure.example"], [ports.plain])
    ]
    replies = [get(link, path=f"{path}/whoami/shared.m4s") for link in links]
    assert replies == [(200, "MISS", "::1")] + 3 * [(200, "HIT", "::1")]


def test_a_site_without_a_certificate_is_on_the_plain_listener_alone(ports):
    assert get(connect("127.0.0.1", ports.plain), "plain.example") == (200, "MISS", "127.0.0.1")
    with pytest.raises(ssl.SSLError, match="unrecognized name"):
        connect("127.0.0.1", ports.secure, "plain.example")
    assert get(connect("::1", ports.secure, "other.example"), "other.example")[0] == 421


def test_a_proxy_is_trusted_by_its_own_family(ports):
    told = [get(connect(each, ports.plain), **{"X-Forwarded-For": "2001:db8::5"})[2] for each in ("::1", "127.0.0.1")]
    assert told == ["2001:db8::5", "127.0.0.1"]


@pytest.fixture(scope="module")
def balanced(origin, certificate, tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("balanced"), Ports(free_port(), free_port())
    own = "--proxy-protocol", f"--trusted-proxy={BALANCER}", f"--access-log={folder}/access.log"
    with running_edge(folder / "state", *flags(origin, certificate, folder, ports), *own) as edge:
        yield edge, ports


@pytest.fixture(scope="module")
def haproxy(balanced, tmp_path_factory):
    """Its ports, by the version that it sends. It checks the edge's readiness as the manual says."""
    program, (_, behind) = needed(shutil.which("haproxy") or shutil.which("/usr/sbin/haproxy"), "haproxy"), balanced
    fronts = {version: Ports(free_port(), free_port()) for version in ("send-proxy", "send-proxy-v2")}
    text = "defaults\n mode tcp\n timeout connect 5s\n timeout client 20s\n timeout server 20s\n"
    text += " option httpchk GET /_viewahead/readyz\n"
    for version, front in fronts.items():
        for own, edge, check in zip(front, behind, ("check-ssl verify none", ""), strict=True):
            text += f"listen l{own}\n bind 127.0.0.1:{own},[::1]:{own}\n"
            text += f" server edge 127.0.0.1:{edge} source {BALANCER} {version} check {check}\n"
    (config := tmp_path_factory.mktemp("haproxy") / "haproxy.cfg").write_text(text)
    with Child([program, "-db", "-f", config], stdout=subprocess.DEVNULL):
        eventually(lambda: accepts("::1", fronts["send-proxy-v2"].plain))
        yield fronts


@pytest.mark.parametrize("version", ["send-proxy", "send-proxy-v2"])
@pytest.mark.parametrize(("address", "viewer"), [("127.0.0.1", VIEWER), ("::1", "::1")])
def test_haproxy_names_the_viewer_who_cannot_name_another(haproxy, version, address, viewer):
    front, forged = haproxy[version], {"X-Forwarded-For": "192.0.2.1"}
    for port, name in ((front.secure, "secure.example"), (front.plain, None)):
        for path in ("", "/m4d/one"):
            link = connect(address, port, name, viewer)
            assert get(link, path=f"{path}/whoami/{next(_files)}.m4s", **forged) == (200, "MISS", viewer)


@pytest.mark.parametrize(("sender", "viewer"), [(BALANCER, "192.0.2.1"), (VIEWER, VIEWER)])
def test_the_header_is_believed_only_from_a_trusted_proxy(balanced, sender, viewer):
    edge, ports = balanced
    for host, status in (("secure.example", 200), ("other.example", 421)):
        link = connect("127.0.0.1", ports.plain, source=sender)
        link.sendall(b"PROXY TCP4 192.0.2.1 127.0.0.1 4000 80\r\n")
        path = f"/whoami/{next(_files)}.m4s"
        assert get(link, host, path)[0] == status
        log = edge.state_dir.parent / "access.log"
        lines = eventually(lambda log=log, path=path: [each for each in log.read_text().split("\n") if path in each])
        assert lines[0].startswith(f"{viewer} ")


def test_health_and_doctor_need_no_header(balanced, command):
    edge, ports = balanced
    assert command("health", f"--state-dir={edge.state_dir}").status == 0
    listen = f"--listen=127.0.0.1:{ports.secure},[::1]:{ports.secure}"
    said = command("doctor", f"--state-dir={edge.state_dir}", "--roles=nginx", listen).out
    assert said.count(f":{ports.secure} is in use by the edge") == 2


def test_a_drain_closes_every_listener_and_finishes_a_reply_on_any(origin, certificate, start_edge, tmp_path):
    ports, asked = Ports(free_port(), free_port()), Event()
    edge = start_edge(*flags(origin, certificate, tmp_path, ports), "--proxy-protocol", "--trusted-proxy=::1")
    origin.script["/drained.m4s"] = lambda call: asked.set() or OriginResponse(200, b"late", delay=1.5)
    link = connect("::1", ports.plain)
    link.sendall(b"PROXY UNKNOWN\r\n")
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(get, link, path="/drained.m4s")
        assert asked.wait(20)
        edge.child.terminate()
        eventually(lambda: not any(accepts(address, port) for address in ("::1", "127.0.0.1") for port in ports))
        assert reply.result() == (200, "MISS", "late")
    assert edge.child.wait(20) == 0
