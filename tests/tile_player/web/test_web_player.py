"""The browser player in Chromium, judged by its pixels."""

import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.support.media import run_ffmpeg
from tests.support.stack import eventually, running_edge
from tests.support.synthetic import direction_chart, hevc_tiles_mpd
from tests.support.web_player import VIEW, pixels, play, static_host, until
from tile_player import WEB_PLAYER
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.perspective import Camera
from viewahead.cli import main

PICTURE = (768, 384)


def prepare(folder, name, inputs, *flags):
    run_ffmpeg([*inputs, "-pix_fmt", "yuv420p", "-crf", "5", str(source := folder / f"{name}.mp4")])
    assert main(["prepare", str(source), f"--out={folder / name}", *flags]) == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    shutil.copytree(WEB_PLAYER, folder / "player")
    direction_chart(PICTURE).save(folder / "chart.png")
    chart = ["-loop", "1", "-r", "10", "-i", str(folder / "chart.png"), "-t", "12"]
    prepare(folder, "chart", chart, "--ladder=51,14", "--segment-duration=6")
    prepare(folder, "polar", [*chart[:-1], "1"], "--ladder=14", "--layout=polar", "--codec=av1")
    # Each frame is one flat grey that tells its number.
    counter = ["-f", "lavfi", "-i", "color=size=384x192:rate=10:duration=5,geq=lum=20+4*N:cb=128:cr=128"]
    prepare(folder, "counter", [*counter, "-f", "lavfi", "-i", "sine=duration=5"], "--ladder=20,10", "--grid=4x2")
    return folder


@pytest.fixture
def host(folder):
    with static_host(folder) as host:
        yield host


def error_from_chart(page, folder, yaw, pitch):
    chart = Image.open(folder / "chart.png").convert("L").resize((4 * PICTURE[0], 4 * PICTURE[1]), Image.BILINEAR)
    return np.abs(pixels(page)[0] - np.array(chart).ravel()[Camera(yaw, pitch).pixel_sources(VIEW, chart.size)]).mean()


@pytest.mark.parametrize(
    ("video", "yaw", "pitch"), [("chart", 3, 4), ("chart", 90, 20), ("chart", -170, -70), ("polar", 60, 50)]
)
def test_the_direction_chart_faces_the_right_way(page, host, folder, video, yaw, pitch):
    play(page, host, video, f"paused&yaw={yaw}&pitch={pitch}")
    error = error_from_chart(page, folder, yaw, pitch)
    assert error < 3
    assert error < error_from_chart(page, folder, yaw + 4, pitch) / 2
    assert (
        page.evaluate("() => player.shown.inView")
        == Layout(tuple(map(tuple, tiles(page)))).visible(yaw, pitch).tolist()
    )


def tiles(page):
    return page.evaluate("() => player.video.periods[0].tiles.map((t) => [t.x, t.y, t.width, t.height])")


def test_the_clock_waits_until_the_first_picture_has_been_drawn(page, host):
    play(page, host, "chart")
    running = page.evaluate("""() => new Promise((resolve) => {
        const running = [];
        player.seek(0);
        player.onframe = () => player.shown && running.push(player.clock.running) === 2 && resolve(running);
    })""")
    assert running[:2] == [False, True]


def test_tiles_show_the_same_frame_without_seams_and_keep_with_the_sound(page, host):
    play(page, host, "counter", "yaw=180")
    frames = set()
    while not page.evaluate("() => player.ended"):
        page.keyboard.press("ArrowRight", delay=60)
        picture, time = pixels(page)
        assert np.ptp(picture) <= 2
        assert picture.mean() == pytest.approx((4 + 4 * int(time * 10 + 1e-4)) * 255 / 219, abs=2)
        frames.add(int(time * 10))
    assert len(frames) > 5
    page.keyboard.press("j")
    until(page, "player.shown?.time > 1")
    page.keyboard.press(" ")
    until(page, "!player.clock.running && Math.abs(player.clock.audio.currentTime - player.shown.time) < 0.1")
    assert all("CMCD=sid%3D%22" in target for target in host.calls if ".m4s" in target)


@pytest.mark.parametrize("postload", [1, 0])
def test_a_turn_sharpens_within_the_playing_segment_only_with_postloading(page, host, folder, postload):
    play(page, host, "chart", f"paused&start=3&postload={postload}")
    until(page, "player.buffer.held.get(6000)?.complete")
    page.evaluate("() => { player.head.yaw = 180; }")
    if postload:
        eventually(lambda: error_from_chart(page, folder, 180, 0) < 3)
        eventually(
            lambda: {"/chart/t6-q1/1.m4s", "/chart/t6-q1/2.m4s"} <= {target.partition("?")[0] for target in host.calls}
        )
    else:
        page.wait_for_timeout(500)
        assert error_from_chart(page, folder, 180, 0) > 3
    assert pixels(page)[1] == 3


def test_failed_tiles_fall_back_and_playback_goes_on(page, host):
    host.broken += ["/t1-q1/", "/t7-q0/5", "/audio/5"]
    play(page, host, "counter", "overlay&paused&start=3.5")
    expect(page.locator(".map div").nth(1)).to_have_text("q0")
    expect(page.locator(".map div").nth(2)).to_have_text("q1")
    page.get_by_role("button", name="Play").click()
    until(page, "player.ended")


def test_mouse_device_orientation_and_side_by_side(page, host):
    play(page, host, "chart", "paused&side-by-side&postload=0")
    left, right = np.hsplit(pixels(page)[0], 2)
    assert np.abs(left - right).max() <= 2 < left.std()
    page.mouse.move(225, 60)  # the middle of the right eye's picture, whose focal length is 106 pixels
    page.mouse.down()
    page.mouse.move(164, 60)
    assert page.evaluate("() => [player.head.yaw, player.head.pitch]") == pytest.approx([29.98, 0], abs=0.01)
    page.mouse.move(164, 75)
    assert page.evaluate("() => player.head.pitch") == pytest.approx(6.2, abs=0.05)
    page.evaluate("() => player.head.followDevice(true)")
    for alpha, beta in ((100, 90), (60, 110)):
        page.evaluate(
            "(turn) => dispatchEvent(new DeviceOrientationEvent('deviceorientation', turn))",
            {"alpha": alpha, "beta": beta, "gamma": 0},
        )
    assert page.evaluate("() => player.head.at(0)") == pytest.approx({"yaw": 69.98, "pitch": 20, "roll": 0}, abs=0.01)


def test_what_cannot_be_played_says_what_to_do(page, host, folder):
    (folder / "gpac.mpd").write_text(hevc_tiles_mpd())
    (folder / "odd.mpd").write_text((folder / "chart/manifest.mpd").read_text().replace("avc1", "vvc1"))
    for name, advice in (
        ("gpac.mpd", "GPAC"),
        ("odd.mpd", "--codec h264"),
        ("chart.png", "not a DASH"),
    ):
        page.goto(f"{host.url}/player/index.html?manifest=/{name}")
        expect(page.get_by_role("alert")).to_contain_text(advice)
    page.route(
        "http://insecure.invalid/**",
        lambda route: route.fulfill(path=WEB_PLAYER / route.request.url.split("/", 3)[3].partition("?")[0]),
    )
    page.goto("http://insecure.invalid/index.html?manifest=/any.mpd")
    expect(page.get_by_role("alert")).to_contain_text("https")


def test_bundles_fall_back_to_single_requests_on_any_other_server(page, host):
    play(page, host, "counter", "bundle&adaptation=predictive&start=3.5")
    until(page, "player.ended")
    assert len([target for target in host.calls if "/_viewahead/segment" in target]) == 1
    assert not [target for target in host.calls if "viewahead-pose" in target]


def test_through_the_edge_in_bundles_and_reporting_its_turns(page, host, folder, tmp_path):
    (folder / "turn.csv").write_text("Time;Yaw;Pitch\r\n0;0;0\r\n1,5;0;0\r\n1,6;170;0\r\n", "utf-16")
    with running_edge(tmp_path / "state", f"--origin={host.url}") as edge:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        play(page, edge, "counter", "bundle&report&hands-free=/turn.csv", "_viewahead/player/")
        until(page, "player.ended")
        summary = page.evaluate("() => player.motionToGlass.summary")
        assert summary["turns"] > 0
        eventually(lambda: page.wait_for_timeout(50) or edge.stats()["counts"]["reported_turns"] == summary["turns"])
        assert edge.stats()["counts"]["tile_requests"] > 5 * 8
        reports = [url for url in requests if "viewahead-pose" in url]
        eventually(lambda: edge.stats()["counts"]["pose_reports"] == len(reports))
        assert all("/_viewahead/report/" in url for url in reports)
        assert any("%22170.0%2C0.0%22" in url for url in reports)
        stamps = [int(re.search(r"ts%3D(\d+)", url)[1]) for url in reports]
        assert np.median(np.diff(stamps)) >= 450  # the head is still but for a moment
    assert len([url for url in requests if "/_viewahead/segment" in url]) == 5
    assert not [url for url in requests if "-q0/" in url and ".m4s" in url]
