"""The players' measures, on a virtual clock."""

import asyncio
from contextlib import suppress

import numpy as np
import pytest

from benchmarks.support.super_resolution.virtual_clock import VirtualLoop
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tile_player.adaptive import AdaptiveViewer
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.replay import Playback, replay
from tiled_dash.geometry.traces import HeadTrace

DELAY = 0.05
STILL = HeadTrace("still", np.array([0.0, 12.0]), np.zeros(2), np.zeros(2))
TURNING = HeadTrace("turning", np.array([0.0, 3.45, 3.46, 12.0]), np.array([0, 0, 180, 180]), np.zeros(4))
SEGMENTS = "".join(f"#EXTINF:1,\n{{0}}{number}.ts\n" for number in range(12))
DOCUMENTS = {
    "tiled.mpd": reference_manifest(12),
    "whole.mpd": b"""<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT12S"><Period>
        <SegmentTemplate media="$RepresentationID$$Number$.m4s" duration="1"/>
        <AdaptationSet mimeType="video/mp4"><Representation id="low" bandwidth="1000"/></AdaptationSet>
        <AdaptationSet mimeType="video/mp4"><Representation id="high" bandwidth="2000"/></AdaptationSet>
        <AdaptationSet mimeType="audio/mp4"><Representation id="sound" bandwidth="100"/></AdaptationSet>
    </Period></MPD>""",
    "whole.m3u8": b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nlow.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2000\nhigh.m3u8\n",
    **{f"{name}.m3u8": f"#EXTM3U\n{SEGMENTS.format(name)}#EXT-X-ENDLIST".encode() for name in ("low", "high")},
}


def steady(name, now):
    return 200, DELAY


@pytest.fixture
def play(monkeypatch):
    def played(player="stock", server=steady, trace=STILL, manifest="tiled.mpd", headers=lambda name: {}, cut_at=None):
        """`server` gives a reply's status and delay."""

        def get(_, address, keep_body, done):
            name = address.url.rpartition("/")[2]
            status, delay = server(name, loop.time())
            loop.call_later(delay, done, Reply(status, headers(name), DOCUMENTS.get(name, b""), 50_000, delay))

        monkeypatch.setattr(Session, "get", get)
        playback, metrics = (
            Playback(f"http://cache/{manifest}", RequestSchedule(trace, player), pauses=True),
            PlayerMetrics(),
        )
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            loop = runner.get_loop()
            adaptive = AdaptiveViewer(playback, NetworkOptions(), metrics)
            with suppress(TimeoutError):
                runner.run(
                    asyncio.wait_for(adaptive.run() if player == "adaptive" else replay([playback], metrics), cut_at)
                )
        return metrics.summary()

    return played


@pytest.mark.parametrize("player", ["stock", "adaptive"])
@pytest.mark.parametrize(("manifest", "round_trips"), [("tiled.mpd", 3), ("whole.mpd", 2), ("whole.m3u8", 3)])
def test_a_steady_server_gives_a_flawless_picture(play, player, manifest, round_trips):
    got = play(player, manifest=manifest)
    assert got["startup_ms"]["p50"] == pytest.approx(1000 * DELAY * round_trips)
    assert (got["freezes"], got["holes"], got["viewport_quality"], got["counts"]["segments"]) == (0, 0, 1, 12)
    assert got["sharp_after_turn_ms"]["p50"] is None


@pytest.mark.parametrize("player", ["stock", "adaptive"])
@pytest.mark.parametrize("manifest", ["tiled.mpd", "whole.m3u8"])
def test_a_late_segment_freezes_for_as_long_as_it_is_late(play, player, manifest):
    got = play(player, lambda _, now: (200, 3.5 if 4 < now < 5 else DELAY), manifest=manifest)
    assert (got["freezes"], got["frozen_seconds"], got["holes"]) == (1, pytest.approx(2.5), 0)


@pytest.mark.parametrize("player", [name for name, habits in PLAYERS.items() if habits.buffer < 4])
def test_a_server_that_refuses_for_seconds_is_a_freeze(play, player):
    got = play(player, lambda _, now: (0 if 2.5 < now < 6.5 else 200, DELAY))
    assert got["holes"] > 0
    assert got["viewport_quality"] < 0.8
    assert got["freezes"] >= 1
    assert got["frozen_seconds"] >= 1


@pytest.mark.parametrize("player", ["stock", "adaptive"])
def test_a_visit_that_is_cut_short_keeps_its_last_freeze(play, player):
    got = play(player, lambda _, now: (200, 99 if now > 4 else DELAY), cut_at=10)
    assert (got["freezes"], got["frozen_seconds"]) == (1, pytest.approx(10 - 5 - 3 * DELAY))


def test_one_failed_tile_is_a_hole(play):
    got = play(server=lambda name, _: (404 if name == "t0-q0-5.m4s" else 200, DELAY))
    assert (got["holes"], got["freezes"], got["failed_requests"]) == (1, 0, 1)


def test_nothing_shows_without_its_initialization(play):
    got = play(server=lambda name, _: (200 if name.endswith((".m4s", ".mpd")) else 404, DELAY))
    assert (got["viewport_quality"], got["frozen_seconds"], got["startup_ms"]["p50"]) == (0, 12, None)


@pytest.mark.parametrize(("player", "seconds"), [("stock", 1.5), ("layered", 0.5), ("postloading", DELAY)])
def test_a_turn_is_blurred_until_the_new_view_plays(play, player, seconds):
    got = play(player, trace=TURNING)
    assert got["sharp_after_turn_ms"]["p50"] == pytest.approx(1000 * seconds)
    assert got["viewport_quality"] == pytest.approx(1 - seconds / 12)


def test_a_freeze_does_not_shorten_later_turns(play):
    got = play("postloading", lambda _, now: (200, 3 if 1 < now < 2 else DELAY), TURNING)
    assert (got["freezes"], got["sharp_after_turn_ms"]["p50"]) == (1, pytest.approx(1000 * DELAY))


def test_a_whole_picture_counts_every_media_request(play):
    got = play(manifest="whole.mpd", headers=lambda name: {b"x-cache": b"HIT" if "sound" in name else b"MISS"})
    assert got["hit_rate"] == 0.5


@pytest.mark.parametrize("headers", [lambda name: {}, lambda name: {b"x-cache": b"HIT"} if "-5." in name else {}])
def test_hits_are_unknown_unless_every_reply_tells(play, headers):
    got = play("postloading", trace=TURNING, headers=headers)
    assert (got["hit_rate"], got["segment_hit"], got["turn_hit"], got["latency_ms"]["miss"]["p50"]) == (None,) * 4
