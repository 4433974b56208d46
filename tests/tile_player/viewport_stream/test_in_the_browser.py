import os
import signal
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import expect

from media_prep.source.video import probe
from media_prep.viewport_stream.layout import original_strip
from tests.support.stack import eventually, running_edge
from tests.support.web_player import VIEW, pixels, play, static_host, until
from tile_player import WEB_PLAYER
from tile_player.viewport_stream.drawing import view_of_strip
from tiled_dash.geometry.perspective import Camera
from tiled_dash.pictures import ssim


@pytest.fixture(scope="module")
def host(cubed):
    with static_host(cubed) as running:
        yield running


@pytest.fixture(scope="module")
def edge(host, tmp_path_factory):
    with running_edge(tmp_path_factory.mktemp("edge") / "state", f"--origin={host.url}", "--viewport-cores=2") as own:
        yield own


@cache
def source_at(cubed, time):
    return original_strip(probe(cubed / "clip.mp4"), time, (320, 1920))


def likeness(page, cubed, yaw, pitch):
    shown, time = pixels(page)
    truth = view_of_strip(source_at(cubed, time), Camera(yaw, pitch).pixel_rays(VIEW))
    return ssim(np.clip(16 + shown * 219 / 255, 0, 255), truth)


def test_blocks_are_drawn_in_their_places_on_every_face(page, edge, cubed):
    play(page, edge, "video", "paused&start=2.35&viewport=0", "_viewahead/player/")
    assert likeness(page, cubed, 0, 0) < 0.7
    play(page, edge, "video", "paused&start=2.35", "_viewahead/player/")
    for yaw, pitch in [(0, 0), (135, 40), (-135, -40)]:
        page.evaluate("([yaw, pitch]) => { Object.assign(player.head, { yaw, pitch }); }", [yaw, pitch])
        eventually(lambda yaw=yaw, pitch=pitch: likeness(page, cubed, yaw, pitch) > 0.85)


def test_a_frame_that_the_decoder_drops_does_not_shift_the_others(page, edge):
    page.add_init_script(
        """self.VideoDecoder = class extends VideoDecoder {
          constructor({output, error}) {
            const dropped = (frame) => frame.codedWidth === 480 && frame.timestamp === 2;
            super({error, output: (frame) => (dropped(frame) ? frame.close() : output(frame))});
          }
        };"""
    )
    play(page, edge, "video", "paused", "_viewahead/player/")
    until(page, "player.stream.shown?.decoded.timestamp > 2")
    assert page.evaluate("() => player.stream.shown.serial === player.stream.shown.decoded.timestamp")


def test_a_low_window_gets_fewer_blocks_and_the_panorama_yields_to_a_stream_in_need(page, edge):
    play(page, edge, "video", "paused", "_viewahead/player/")
    page.set_viewport_size({"width": 300, "height": 120})
    page.evaluate("() => { player.stream.needsLink = () => true; player.stream.restart(); player.playing = true; }")
    until(page, "player.stream.shown?.slots.filter((block) => block < 600).length < 110")
    newest_start = "Math.max(...[...player.buffer.held.values()].map(({ segment }) => segment.start))"
    held_while_paused = page.evaluate(newest_start)
    until(page, "player.shown.time > 2.5")
    start, time = page.evaluate(f"() => [{newest_start}, player.clock.time]")
    assert start <= max(held_while_paused, time + 4)
    page.evaluate("() => { player.stream.needsLink = () => false; }")
    until(page, f"{newest_start} > {min(start, 10)}")


def test_playing_shows_on_the_dashboard_and_outlasts_the_transcoder(page, edge):
    eventually(lambda: not edge.stats()["viewport"]["sessions"])
    play(page, edge, "video", "overlay", "_viewahead/player/")
    until(page, "player.stream.shown?.frame > 10")
    (dashboard := page.context.new_page()).goto(edge.admin_url)
    expect(dashboard.locator(".card", has_text="Viewport streams")).to_contain_text("480×320", timeout=20_000)
    dashboard.close()
    page.evaluate("() => player.seek(0.5)")
    until(page, "player.stream.shown?.frame < 15")
    os.kill(edge.stats()["viewport"]["sessions"][0]["pid"], signal.SIGKILL)
    until(page, "player.stream.ending")
    expect(page.locator("#overlay")).to_contain_text("broke off")
    until(page, f"player.shown.time > {page.evaluate('player.shown.time') + 1}")


def test_any_other_server_gives_the_panorama(page, host):
    play(page, host, "video")
    until(page, "player.stream.ending && player.shown.time > 1")
    assert not any("/cube" in call for call in host.calls if "CMCD" in call)


def test_a_connection_that_hangs_is_given_up(page, host):
    impatient = (WEB_PLAYER / "viewport_stream/stream.js").read_text()
    impatient = impatient.replace("HUNG_MS = 5000", "HUNG_MS = 200").replace("PATIENCE_MS = 2000", "PATIENCE_MS = 0")
    page.route("**/stream.js", lambda route: route.fulfill(body=impatient, content_type="text/javascript"))
    page.route_web_socket("**/_viewahead/viewport/**", lambda socket: None)
    play(page, host, "video")
    until(page, "player.stream.ending === 'it has fallen silent'")
