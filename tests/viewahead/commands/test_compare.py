import os
import signal
import sys
import tempfile

import psutil
import pytest

from benchmarks.support.testbed import reference_answer
from host_system.processes import Child
from prediction.offline.reference_video import reference_manifest
from tests.support import playlists
from tests.support.stack import ScriptedOrigin, alive, eventually, free_port
from tile_player.origin.delayed_origin import OriginResponse


def based_on(url):
    return reference_manifest(3).replace(b"<Period", f"<BaseURL>{url}</BaseURL><Period".encode(), 1)


def test_an_awkward_origin_is_compared_through_both_caches(command, certificate, tmp_path, monkeypatch):
    """It has TLS, a secret header, a token, a redirect and absolute URLs, and sends no Cache-Control."""
    names, context = [], certificate.server_context()
    context.sni_callback = lambda _, name, __: names.append(name)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with ScriptedOrigin(ssl=context) as origin:
        site = f"https://localhost:{origin.port}"
        origin.script = {
            "/films/start.mpd": OriginResponse(302, b"", (("Location", f"{site}/films/a/manifest.mpd?token=hush"),)),
            "/films/a/manifest.mpd": OriginResponse(200, based_on(f"{site}/films/a/")),
            "/films/a/": lambda call: reference_answer({}, call)._replace(headers=(("Cache-Status", "far; hit"),)),
        }
        (config := tmp_path / "edge.toml").write_text(f'origin = "{site}/films"\norigin_header = ["X-Key: a$b"]')
        flags = ["--config", config, "--origin-ca", certificate.cert, "--viewers=2", "--duration=2", "--stagger=2"]
        flags += ["--origin-bandwidth=500", "--json", "--out", tmp_path / "out"]
        outcome = command("compare", f"{site}/films/start.mpd?token=hush", *flags)
    result, page = outcome.json(), (tmp_path / "out/comparison.html").read_text()
    plain, edge = result["plain"], result["viewahead"]

    assert set(names) == {"localhost"}
    assert {(call.headers["host"], call.headers["x-key"]) for call in origin.calls} == {(site[8:], "a$b")}
    assert plain["failed_requests"] == edge["failed_requests"] == 0
    assert plain["requests"] == edge["requests"]
    assert 0 < plain["hit_rate"] <= 0.5
    assert edge["hit_rate"] > 0
    assert plain["origin_bytes"] < plain["counts"]["asked_bytes"]
    # Beside the segments, the relay counts headers and handshakes. The first look takes one tile.
    assert origin.media_bytes < plain["origin_bytes"] + edge["origin_bytes"] < 1.3 * origin.media_bytes
    assert edge["memory_mb"] > plain["memory_mb"] > 0
    assert "too short to tell" in result["conclusion"]
    assert "2 synthetic viewers" in page
    assert "hush" not in page + outcome.out + outcome.err
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ({}, "status 404"),
        ({"/v": OriginResponse(403)}, "status 403"),
        ({"/v": OriginResponse(200, b"<html></html>")}, "/v/manifest?token="),
        ({"/v": OriginResponse(302, b"", (("Location", "http://127.0.0.1:1/v"),))}, "another server"),
        ({"/v": OriginResponse(200, based_on("http://127.0.0.1:1/"))}, "another server, http://127.0.0.1:1"),
        ({"/v/manifest": OriginResponse(200, playlists.media("low").encode())}, "cannot fetch the segment"),
    ],
)
def test_a_video_that_cannot_be_played_is_refused_before_any_run(command, tmp_path, answers, cause):
    with ScriptedOrigin() as origin:
        origin.script = answers
        outcome = command("compare", f"{origin.url}/v/manifest?token=hush", "--out", tmp_path / "out")
    assert outcome.refused(cause), outcome.err
    assert "hush" not in outcome.err
    assert not (tmp_path / "out").exists()


def test_an_origin_that_cannot_be_reached_is_refused_with_the_cause(command, certificate):
    assert command("compare", "videos/manifest.mpd").refused("needs an http:// or https:// URL")
    assert command("compare", f"http://127.0.0.1:{free_port()}/a.mpd").refused("Connection refused")
    with ScriptedOrigin(ssl=certificate.server_context()) as origin:
        assert command("compare", f"https://localhost:{origin.port}/a.mpd").refused("see --origin-ca")
        assert command("compare", f"{origin.url}/a.mpd").refused("by a name")


def test_ctrl_c_leaves_no_process_and_no_file(tmp_path):
    with ScriptedOrigin(delay=60) as origin:
        # A shell's background job inherits an ignored SIGINT.
        words = ["env", "--default-signal=INT", sys.executable, "-m", "viewahead", "compare", f"{origin.url}/a.mpd"]
        with Child(words, env=os.environ | {"TMPDIR": str(tmp_path)}) as child:
            eventually(lambda: origin.calls)
            started = psutil.Process(child.pid).children(recursive=True)
            child.send_signal(signal.SIGINT)
            assert child.wait(10) == 130
    assert started
    assert not alive(started)
    assert not list(tmp_path.iterdir())
