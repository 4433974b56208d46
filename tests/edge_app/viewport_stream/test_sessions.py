"""Viewport streams through the real NGINX, with room for one."""

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest
import requests
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from edge_app.viewport_stream.pipeline import needs
from tests.support.manifests import grid_mpd
from tests.support.media import prepared
from tests.support.sites import write_config
from tests.support.stack import ScriptedOrigin, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from viewport_stream.blocks import blocks_for
from viewport_stream.cube import CubeMap
from viewport_stream.messages import PAUSED, TRY_LATER, UNPLAYABLE, Picture, Report


@pytest.fixture(scope="module")
def host(cubed):
    with ScriptedOrigin() as origin:
        files = folder_handler(cubed)
        origin.script = {"/": files, "/tiled.mpd": OriginResponse(200, grid_mpd(5).encode())}
        origin.script["/private/"] = lambda call: (
            files(call._replace(target=call.target.removeprefix("/private")))
            if call.headers.get("cookie") == "key=1"
            else OriginResponse(403)
        )
        yield origin


@pytest.fixture(scope="module")
def running(cubed, host, tmp_path_factory):
    cores = 1.5 * needs(CubeMap.of(prepared(cubed / "video")))[0]
    folder = tmp_path_factory.mktemp("edge")
    sites = write_config(folder / "edge.toml", {"host": "films.example", "origin": f"{host.url}/video"})
    with running_edge(folder / "state", f"--origin={host.url}", f"--viewport-cores={cores}", sites) as edge:
        yield edge


@pytest.fixture
def edge(running):
    eventually(lambda: not sessions(running) and running.admin("/healthz")["status"] == "ok")
    return running


def sessions(edge):
    return edge.stats()["viewport"]["sessions"]


@contextmanager
def stream(edge, path="/video/manifest.mpd", **headers):
    url = f"ws{edge.url.removeprefix('http')}/_viewahead/viewport{path}"
    with connect(url, proxy=None, additional_headers=headers) as connection:
        yield connection


def ending(connection):
    with pytest.raises(ConnectionClosed) as closed:  # noqa: PT012
        while True:
            connection.recv(20)
    return closed.value.rcvd


def replay(command, edge, tmp_path, *flags):
    (views := tmp_path / "views.csv").write_text("time,yaw,pitch\n0,150,0\n6,-150,20\n12,-120,0\n")
    return command("replay", f"{edge.url}/video/manifest.mpd", "--player=viewport", "--views", views, "--json", *flags)


def test_a_viewer_sees_the_source_sharp_and_the_cube_comes_through_the_cache(edge, host, cubed, command, tmp_path):
    flags = "--duration=4", "--round-trip=30", "--bandwidth=30"
    first = replay(command, edge, tmp_path, *flags, "--source", cubed / "clip.mp4").json()
    assert (first["stalls"], first["endings"]) == (0, {})
    assert first["hrr_of_delivered"] > 0.97
    assert first["level"] > 1
    eventually(lambda: host.asked("/video/cube23/6.m4s") and not sessions(edge))
    before = len(host.asked("/video/cube0/2.m4s"))
    with stream(edge):
        eventually(lambda: sessions(edge))
        alone = replay(command, edge, tmp_path, *flags, "--source", cubed / "clip.mp4").json()
    assert (alone["hrr"], alone["stalls"], alone["failures"]) == (0, 0, {})
    assert "the edge is full" in str(alone["endings"])
    assert first["ssim"] > alone["ssim"] + 0.03
    eventually(lambda: not sessions(edge))
    assert replay(command, edge, tmp_path, "--duration=2").json()["hrr"] > 0
    assert len(host.asked("/video/cube0/2.m4s")) == before


def test_the_protocol_and_a_full_edge(edge):
    with stream(edge) as first:
        assert json.loads(first.recv(20)) == {"version": 1, "block": 32, "frame_rate": 10}
        first.send('{"clock":0,"time":3.25,"state":"paused","yaw":-120,"pitch":40,"shown":null,"arrivals":[]}')
        assert first.recv(20) == b""
        picture = Picture.from_bytes(first.recv(20))
        assert (picture.frame, picture.key, set(picture.slots)) == (32, True, set(blocks_for(-120, 40)))
        assert psutil.Process(sessions(edge)[0]["pid"]).nice() > psutil.Process().nice()
        with stream(edge) as second:
            assert ending(second).code == TRY_LATER
        assert "viewahead_viewport_sessions 1.0" in requests.get(f"{edge.admin_url}/metrics").text


def test_a_sites_stream_is_made_from_its_own_origin(edge):
    with stream(edge, "/manifest.mpd") as connection:
        assert "answered 404" in ending(connection).reason
    eventually(lambda: not sessions(edge))
    link = socket.create_connection(("127.0.0.1", int(edge.url.rpartition(":")[2])))
    with connect("ws://films.example/_viewahead/viewport/manifest.mpd", sock=link, proxy=None) as connection:
        connection.recv(20)
        connection.send(Report(0, 3.25, PAUSED, -120, 40).to_text())
        assert connection.recv(20) == b""
        assert Picture.from_bytes(connection.recv(20)).frame == 32
        films, others = (edge.admin(f"/api/stats?site={name}")["viewport"] for name in ("films.example", "*"))
        assert ([each["site"] for each in films["sessions"]], others["sessions"]) == (["films.example"], [])
        metrics = requests.get(f"{edge.admin_url}/metrics").text
        assert 'viewahead_viewport_sessions_started_total{site="films.example"} 1.0' in metrics


@pytest.mark.parametrize("victim", ["session", "gateway"])
def test_when_a_transcoder_dies_the_viewer_keeps_the_panorama_and_later_gets_another(edge, command, tmp_path, victim):
    before = edge.stats()["viewport"]["counts"]
    with ThreadPoolExecutor() as pool:
        viewer = pool.submit(replay, command, edge, tmp_path, "--duration=9")
        (session,) = eventually(lambda: [each for each in sessions(edge) if each.get("fps")])
        os.kill(session["pid"] if victim == "session" else psutil.Process(session["pid"]).ppid(), signal.SIGKILL)
        seen = viewer.result().json()
    assert (seen["stalls"], seen["failures"], seen["endings"]["the stream broke off"]) == (0, {}, 1)
    assert seen["missing_share"] > 0.4
    after = edge.stats()["viewport"]["counts"]
    assert [after[name] - before[name] for name in ("sessions_failed", "sessions_started")] == [1, 2]


@pytest.mark.parametrize(
    ("path", "cause"), [("/tiled.mpd", "--layout cubemap"), ("/none.mpd", "answered 404"), ("/clip.mp4", "XML")]
)
def test_what_cannot_be_streamed_is_refused_with_its_cause(edge, path, cause):
    with stream(edge, path) as connection:
        assert ((closed := ending(connection)).code, cause in closed.reason) == (UNPLAYABLE, True), closed


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"time": 1}',
        Report(0, float("nan"), PAUSED, 0, 0).to_text(),
        Report(0, 0, PAUSED, 0, 0, fov=(90, 0)).to_text(),
    ],
)
def test_a_bad_report_ends_only_its_own_session(edge, text):
    with stream(edge) as connection:
        connection.send(text)
        assert "a report needs" in ending(connection).reason


def test_a_viewers_cookie_opens_the_origin_unless_another_site_sent_it(edge):
    with stream(edge, "/private/video/manifest.mpd", Cookie="key=1", Origin="https://other.example") as connection:
        assert "403" in ending(connection).reason
    with stream(edge, "/private/video/manifest.mpd", Cookie="key=1", Origin=edge.url) as connection:
        assert "version" in connection.recv(20)


SIGNED_FOLDER = "/exp=1~hmac=SECRET"


def first_picture(connection):
    connection.recv(20)
    connection.send(Report(0, 0, PAUSED, 0, 0).to_text())
    assert connection.recv(20) == b""
    return Picture.from_bytes(connection.recv(20))


@pytest.mark.parametrize("way", ["Cookie", "Authorization", "query"])
def test_each_viewer_streams_by_their_own_credentials_and_a_stranger_by_none(edge, host, cubed, way):
    folder, files, valid = f"{SIGNED_FOLDER}/{way}", folder_handler(cubed), {"t=SECRET-A", "t=SECRET-B"}

    def token_in(call):
        return call.target.partition("?")[2].partition("&")[0] if way == "query" else call.headers.get(way.lower())

    def answer(call):
        """Anyone may have the manifest, so that a stranger gets as far as the segments."""
        if call.path.endswith(".mpd"):
            query = f"?{token_in(call)}" if way == "query" else ""
            return OriginResponse(
                200, (cubed / "video/manifest.mpd").read_bytes().replace(b'.m4s"', f'.m4s{query}"'.encode())
            )
        if call.path.endswith(".m4s") and token_in(call) not in valid:
            return OriginResponse(403)
        content = files(call._replace(target=call.path.removeprefix(folder)))
        return OriginResponse(content.status, content.body, (("Cache-Control", "private"),) if way == "Cookie" else ())

    def stream_with(token):
        eventually(lambda: not sessions(edge))
        path = f"{folder}/video/manifest.mpd"
        return stream(edge, f"{path}?{token}") if way == "query" else stream(edge, path, **{way: token})

    def refusal_of(token):
        with stream_with(token) as connection:
            with suppress(ConnectionClosed):
                first_picture(connection)
                pytest.fail("a picture was sent")
            return ending(connection).reason

    host.script[folder] = answer
    with stream_with("t=SECRET-A") as connection:
        assert first_picture(connection).key
        assert sessions(edge)[0]["path"] == f"/***/{way}/video/manifest.mpd"
        assert not any(b"SECRET" in file.read_bytes() for file in (edge.state_dir / "run/viewport").glob("*.json"))
    assert refusal_of("t=stranger").endswith(".m4s answered 403")
    valid.remove("t=SECRET-A")
    with stream_with("t=SECRET-B") as connection:
        assert first_picture(connection).key


def test_it_is_off_unless_asked_for(shared_edge):
    assert "transcoder" not in [each["name"] for each in shared_edge.stats()["processes"]]
    with pytest.raises(InvalidStatus, match="404"), stream(shared_edge):
        pass
