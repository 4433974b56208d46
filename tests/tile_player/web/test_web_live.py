"""The browser player on live streams: FFmpeg's in real time, and an origin whose faults are scripted."""

import itertools
import re
import shutil
import signal

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import web_player
from tests.support.stack import eventually, running_edge
from tests.support.web_player import pixels, play, static_host, until
from tests.tile_player.web.live_origins import ScriptedOrigin, grey_at, packager
from tile_player import WEB_PLAYER

PLAYER = f"{WEB_PLAYER.name}/index.html"
TIMING = '<UTCTiming schemeIdUri="urn:mpeg:dash:utc:{}:2014" value="{}"/>'


def shown_time(page):
    """Once the pixels have been found to show that moment."""
    until(page, "player.shown?.inView")
    picture, time = pixels(page)
    assert np.ptp(picture) <= 4
    assert picture.mean() == pytest.approx(grey_at(time), abs=2)
    return time


def plays_with_sound_past(page, time):
    web_player.plays_with_sound_past(page, time)
    shown_time(page)


def watch_to_the_end(page, process):
    expect(page.locator("#time")).to_contain_text("s behind")
    plays_with_sound_past(page, shown_time(page) + 1)
    process.send_signal(signal.SIGINT)
    expect(page.get_by_role("status")).to_have_text("The broadcast has ended.", timeout=60_000)
    expect(page.locator("#live")).to_be_hidden()
    assert page.evaluate("() => player.video.duration - player.shown.time") < 0.01


def test_ffmpeg_with_numbers_plays_to_its_end_and_again_when_it_restarts(page, tmp_path):
    shutil.copytree(WEB_PLAYER, tmp_path / "player")
    flags = ("-use_timeline", "0", "-window_size", "40")
    with static_host(tmp_path) as host:
        with packager(tmp_path / "live", *flags) as process:
            eventually((tmp_path / "live/manifest.mpd").exists)
            play(page, host, "live", "delay=1")
            watch_to_the_end(page, process)
        shutil.rmtree(tmp_path / "live")
        with packager(tmp_path / "live", *flags):
            until(page, "player.video.dynamic")
            plays_with_sound_past(page, 0.3)


def test_ffmpeg_with_a_timeline_through_the_edge(page, tmp_path):
    (origin := tmp_path / "origin").mkdir()
    flags = ("-window_size", "20", "-update_period", "1", "-media_seg_name", "$RepresentationID$-$Time$.m4s")
    with (
        static_host(origin) as host,
        packager(origin / "live", *flags) as process,
        running_edge(tmp_path / "state", f"--origin={host.url}") as edge,
    ):
        eventually((origin / "live/manifest.mpd").exists)
        play(page, edge, "live", path="_viewahead/player/")
        watch_to_the_end(page, process)


@pytest.mark.parametrize(
    ("source", "elements", "skew"),
    [
        ("direct", TIMING.format("direct", "{now}"), 3600),
        ("http-iso", TIMING.format("ntp", "unused") + TIMING.format("http-iso", "/none /time"), -3600),
        ("http-xsdate", TIMING.format("http-xsdate", "time"), 3600),
        ("http-head", TIMING.format("http-head", "/time"), -3600),
        ("Date", TIMING.format("http-iso", "/none"), 3600),
    ],
    ids=["direct", "http-iso", "http-xsdate", "http-head", "Date"],
)
def test_it_starts_the_suggested_delay_behind_the_origins_clock(page, recording, source, elements, skew):
    with ScriptedOrigin(recording, 30, skew, 'suggestedPresentationDelay="PT8S"', elements) as origin:
        origin.sends_date = source == "Date"
        play(page, origin, "live", "paused", PLAYER)
        # Dates in headers are whole seconds, and a reply takes time, so the player may be a little behind.
        assert 30 - 8 - 3 < shown_time(page) <= origin.now() - origin.start_time - 8
        assert page.evaluate("() => player.live.clock.source") == source


def test_late_and_lost_segments_do_not_stop_the_picture_or_the_sound(page, recording):
    with ScriptedOrigin(recording, 10) as origin:
        origin.lateness = 1.5
        play(page, origin, "live", "delay=0.5&paused", PLAYER)
        first = int(shown_time(page) * 2) + 1
        assert all(
            page.evaluate("() => player.shown.tiles.map((tile, at) => tile.piece.quality || !player.shown.inView[at])")
        )
        origin.lost = lambda stream, number: number == first + 2 or (stream == 8 and first + 2 < number < first + 5)
        page.get_by_role("button", name="Play").click()
        plays_with_sound_past(page, (first + 5) / 2)


def test_periods_that_count_from_1970_play_with_sound_across_their_border(page, recording):
    with ScriptedOrigin(recording, 0, elements=TIMING.format("direct", "{now}")) as origin:
        border = 5 * int(origin.now() / 5) - 5  # the greys repeat every five seconds
        origin.start_time = 0
        origin.periods = lambda period: "".join(
            period.replace('id="0" start="PT0.0S"', f'id="{start}" start="PT{start}S"')
            for start in (border - 10, border)
        )
        play(page, origin, "live", "paused&delay=0.5", PLAYER)
        page.evaluate("(time) => player.seek(time)", border - 0.5)
        assert shown_time(page) == border - 0.5
        page.get_by_role("button", name="Play").click()
        plays_with_sound_past(page, border + 0.5)


@pytest.mark.parametrize("firsts", [(41, 40), (40, 41)])
def test_tiles_show_one_moment_though_their_windows_are_a_segment_apart(page, recording, firsts):
    """As when FFmpeg writes its manifest between one track's segment and the next's."""

    def listed(period):
        numbers = itertools.cycle([firsts[0]] * 4 + [firsts[1]] * 5)  # two tiles, and then the others and the sound

        def template(found):
            number = next(numbers)
            runs = f'<SegmentTimeline><S t="{number - 1}" d="1" r="19"/></SegmentTimeline>'
            return f'<SegmentTemplate timescale="2" {found[1]} startNumber="{number}">{runs}'

        return re.sub(r'<SegmentTemplate [^>]*(initialization="\S+" media="\S+")[^>]*>', template, period)

    with ScriptedOrigin(recording, 31, attributes='timeShiftBufferDepth="PT600S"') as origin:
        origin.periods = listed
        play(page, origin, "live", "paused", PLAYER)
        shown_time(page)
        assert page.evaluate("() => [player.video.start, player.video.end]") == [20, 29.5]
        page.evaluate("() => player.seek(0)")
        assert shown_time(page) == 20


def test_seeking_pausing_postloading_and_a_restart(page, recording):
    attributes = 'timeShiftBufferDepth="PT20S" minimumUpdatePeriod="PT0.5S"'
    elements = "<Location>moved.mpd</Location>" + TIMING.format("direct", "{now}")
    with ScriptedOrigin(recording, 30, 0, attributes, elements) as origin:
        play(page, origin, "live", "paused", PLAYER)
        live = shown_time(page)
        page.evaluate("() => { player.head.yaw = 180; }")
        until(page, "player.shown.tiles[0]?.piece.quality === 1 && player.shown.tiles[3]?.piece.quality === 1")
        page.keyboard.press("j")
        assert shown_time(page) == pytest.approx(live - 5)
        page.evaluate("() => player.seek(0)")
        oldest = shown_time(page)
        assert 9 < oldest < origin.now() - origin.start_time - 20

        origin.skew += 30  # a long pause
        until(page, "player.window.start > 39")
        assert shown_time(page) == oldest
        page.get_by_role("button", name="Play").click()
        plays_with_sound_past(page, 40)
        page.get_by_role("button", name="Go live").click()
        plays_with_sound_past(page, 57)
        assert page.evaluate("() => player.buffer.held.size") <= 3
        eventually(lambda: origin.calls.count("/live/moved.mpd") > 1)
        assert origin.calls.count("/live/manifest.mpd") == 1

        origin.start_time = origin.now() - 5
        until(page, "player.shown?.time < 40")
        plays_with_sound_past(page, 3.5)


def test_a_broadcast_that_stops_is_not_called_live(page, recording):
    with ScriptedOrigin(recording, 30) as origin:
        play(page, origin, "live", path=PLAYER)
        expect(page.locator("#live")).to_have_text("Live")
        origin.lost = lambda stream, number: True
        expect(page.get_by_role("status")).to_have_text("Waiting for the broadcast…", timeout=30_000)
        assert page.locator("#live").evaluate("(button) => [button.textContent, button.className]") == ["Go live", ""]
    expect(page.get_by_role("status")).to_contain_text("cannot be reached", timeout=30_000)
