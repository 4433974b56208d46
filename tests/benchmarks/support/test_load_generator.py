"""The C load generator counts what really happened."""

import shutil

import pytest

from benchmarks.support.load_generator import BEFORE_PLAYBACK, LoadGenerator, Round, Viewer
from tests.support.skips import needed
from tests.support.stack import ScriptedOrigin
from tile_player.origin.delayed_origin import OriginResponse


@pytest.fixture
def generator(tmp_path):
    needed(shutil.which("cc"), "cc")
    return LoadGenerator(tmp_path)


def test_each_viewer_plays_their_rounds_and_failures_are_counted(generator):
    tiles = [f"/tile{number}" for number in range(24)]
    rounds = [Round(BEFORE_PLAYBACK, ["/slow"]), Round(0, tiles), Round(0.1, ["/missing", "/cut", "/tile0"])]
    with ScriptedOrigin() as origin:
        origin.script["/slow"] = OriginResponse(200, b"manifest", delay=0.2)
        origin.script["/tile"] = OriginResponse(200, bytes(300_000), (("X-Cache", "HIT"),))
        origin.script["/cut"] = OriginResponse(200, b"half", (("Content-Length", "8"),))
        outcomes = generator.play(origin.url, [Viewer(0, rounds), Viewer(0.05, rounds)], 20)
    assert [(each.failed, each.hits) for each in outcomes] == [(0, 0), (0, 24), (2, 1)] * 2
    assert outcomes[0].seconds >= 0.19
    for agent in ("viewer-0", "viewer-1"):
        calls = [call for call in origin.calls if call.headers["user-agent"] == agent]
        assert sorted(call.path for call in calls) == sorted(path for each in rounds for path in each.paths)
        assert calls[1].time - calls[0].time >= 0.19


def test_what_has_no_answer_within_the_limit_has_failed(generator):
    viewer = Viewer(0, [Round(BEFORE_PLAYBACK, ["/stuck"]), Round(0, ["/a", "/b"])])
    with ScriptedOrigin() as origin:
        origin.script["/stuck"] = OriginResponse(200, delay=60)
        outcomes = generator.play(origin.url, [viewer], 0.2)
    assert [each.failed for each in outcomes] == [1, 2]
