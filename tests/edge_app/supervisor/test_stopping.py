"""Planned stops, and a `serve` that is killed."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import requests

from tests.support.load import under_load
from tests.support.manifests import grid_mpd
from tests.support.stack import Site, alive, eventually, free_port, only_nginx
from tile_player.origin.delayed_origin import OriginResponse


def readiness(edge):
    return [requests.get(url).status_code for url in (f"{edge.admin_url}/readyz", f"{edge.url}/_viewahead/readyz")]


def is_closed(edge):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", int(edge.url.rpartition(":")[2]))) != 0


def test_sigterm_turns_players_away_and_lets_replies_finish(own_site, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0viewahead-{os.getpid()}")
        systemd.settimeout(20)
        environment = os.environ | {"NOTIFY_SOCKET": f"@viewahead-{os.getpid()}"}
        site = own_site("--drain-delay=1s", "--drain-timeout=60s", env=environment)
        edge = site.edge
        assert (systemd.recv(99), readiness(edge)) == (b"READY=1", [200, 200])
        site.serve("slow.m4s", OriginResponse(200, b"T" * 50_000, delay=2))
        site.serve("late.mpd", grid_mpd(5))
        port = int(edge.url.rpartition(":")[2])
        with ThreadPoolExecutor() as pool, socket.create_connection(("127.0.0.1", port), 20) as hesitant:
            # Its manifest has yet to go through the app, the private listener and the origin.
            hesitant.sendall(f"GET {site.folder}late.mpd HTTP/1.1\r\n".encode())
            slow = pool.submit(requests.get, f"{edge.url}{site.folder}slow.m4s")
            eventually(lambda: site.asked("slow"))
            edge.child.terminate()
            assert systemd.recv(99) == b"STOPPING=1"
            assert requests.get(f"{edge.url}/_viewahead/readyz").status_code == 503
            eventually(lambda: is_closed(edge))
            assert requests.get(f"{edge.admin_url}/readyz").status_code == 503
            assert slow.result().content == b"T" * 50_000
            hesitant.sendall(b"Host: edge\r\nConnection: close\r\n\r\n")
            assert b"</MPD>" in hesitant.makefile("rb").read()
    assert edge.child.wait(20) == 0


@pytest.mark.parametrize(("timeout", "then"), [("300ms", None), ("1h", signal.SIGINT)])
def test_a_reply_that_never_ends_is_cut_at_the_timeout_or_by_sigint(origin, start_edge, timeout, then):
    edge = start_edge(*only_nginx(origin), f"--drain-timeout={timeout}", "--origin-timeout=1h", quiet=False)
    (site := Site(origin, edge)).serve("endless.m4s", OriginResponse(200, b"T", delay=3600))
    with ThreadPoolExecutor() as pool:
        endless = pool.submit(site.get, "endless.m4s")
        eventually(site.asked)
        edge.child.terminate()
        if then:
            eventually(lambda: is_closed(edge))
            edge.child.send_signal(then)
        assert edge.child.wait(20) == 0
        assert isinstance(endless.exception(), requests.ConnectionError)
    assert "players' connections still open: 1" in edge.stderr_text()


def test_nginx_outlives_a_killed_serve_and_the_next_takes_it_over(origin, start_edge, command):
    flags = [f"--origin={origin.url}", f"--listen={free_port()}", "--predictor=same", "--horizon=1"]
    edge = start_edge(*flags, quiet=False)
    process_tree = psutil.Process(edge.child.pid).children(recursive=True)
    nginx = int((edge.state_dir / "run/nginx.pid").read_text())
    with under_load(origin, edge) as load:
        edge.child.kill()
        edge.child.wait()
        load.go_on()
        assert command("reload", "--state-dir", edge.state_dir).refused("nothing is running")
        os.truncate(log := edge.state_dir / "run/requests.log", 2**27)
        eventually(lambda: log.stat().st_size < 2**27)
        again = start_edge(*flags, "--cors-origin=https://new.example", quiet=False)
    assert next(each["pid"] for each in again.admin("/healthz")["processes"] if each["name"] == "nginx") == nginx
    site = Site(origin, again)
    assert site.open().headers["Access-Control-Allow-Origin"] == "https://new.example"
    site.watch(3, {8})
    site.await_prefetch("t8-q2-4.m4s")
    again.child.terminate()
    assert again.child.wait(20) == 0
    eventually(lambda: not alive(process_tree))


def test_an_nginx_that_is_left_alone_ends_with_its_folder(origin, start_edge, tmp_path):
    edge = start_edge(*only_nginx(origin), quiet=False)
    process_tree = psutil.Process(edge.child.pid).children(recursive=True)
    edge.child.kill()
    edge.state_dir.rename(tmp_path / "gone")
    eventually(lambda: not alive(process_tree))
