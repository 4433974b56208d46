"""The browser player's controls: by mouse, keys and fingers, under the browser's own autoplay policy."""

import math

import pytest
from playwright.sync_api import expect

from tests.support.stack import eventually
from tests.support.web_player import play, plays_with_sound_past, static_host, until


@pytest.fixture(scope="module")
def host(recording):
    with static_host(recording.parent) as host:
        yield host


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_an_untouched_page_plays_and_offers_to_unmute(page, host):
    host.calls.clear()
    page.goto(f"{host.url}/player/index.html?manifest=/video/manifest.mpd")
    # Anything that Playwright runs in the page counts as a gesture, so only the server is watched.
    eventually(lambda: any("chunk-stream0-00003" in call for call in host.calls))
    button(page, "Unmute").click()
    plays_with_sound_past(page, 0.6)
    page.evaluate("() => player.clock.audio.pause()")  # as a phone does for a call
    expect(button(page, "Unmute")).to_be_visible()
    assert page.evaluate("() => player.clock.running")


def test_a_clicked_control_keeps_no_key_and_one_reached_by_tab_keeps_its_own(page, host):
    play(page, host, "video", "paused")
    page.set_viewport_size({"width": 500, "height": 500})
    for control in ("#position", "#sound", "#play", "summary", "[name=postload]", "#screen"):
        page.click(control)
        playing, yaw, muted = page.evaluate("() => [player.playing, player.head.yaw, player.clock.muted]")
        page.keyboard.press(" ")
        assert page.evaluate("() => [player.playing, player.clock.muted]") == [not playing, muted], control
        page.focus(control)
        page.keyboard.press("ArrowRight")
        assert page.evaluate("() => player.head.yaw") != yaw, control
    for _ in range(3):
        page.keyboard.press("Tab")
    expect(page.locator("#sound")).to_be_focused()
    page.keyboard.press(" ")
    assert page.evaluate("() => [player.playing, player.clock.muted]") == [not playing, not muted]


def test_the_slider_moves_on_after_a_drag_that_changed_nothing_and_replay_plays(page, host):
    play(page, host, "video", "paused")
    box = page.locator("#position").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 2, middle)
    page.mouse.down()
    for x in (60, 2):
        page.mouse.move(box["x"] + x, middle)
    page.mouse.up()
    button(page, "Play").click()
    expect(page.locator("#position")).not_to_have_value("0")
    button(page, "Pause").click()
    page.evaluate("() => player.seek(Infinity)")
    button(page, "Replay").click()
    until(page, "player.clock.running && player.shown.time < 50")


def test_the_form_and_a_reload_keep_the_options(page, host):
    page.goto(f"{host.url}/player/index.html?paused&postload=0&yaw=40")
    page.get_by_role("textbox").fill(" /video/manifest.mpd ")
    page.keyboard.press("Enter")
    page.get_by_text("Options").click()
    page.get_by_label("Show tiles").check()
    page.get_by_label("Sharp tiles").select_option("zones")
    page.reload()
    until(page, "self.player?.shown")
    options = page.evaluate("() => ({...player.options, yaw: player.head.yaw})")
    assert options.items() >= {"postload": False, "overlay": True, "adaptation": "zones", "yaw": 40}.items()


@pytest.mark.parametrize(("width", "height"), [(390, 664), (664, 390)])
def test_on_a_phone(browser, host, width, height):
    with browser.new_context(viewport={"width": width, "height": height}, has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        page.goto(f"{host.url}/player/index.html?manifest=/video/manifest.mpd&paused")
        until(page, "self.player?.shown")
        screen = context.new_cdp_session(page)

        def swipe(*moments):
            """Each moment has the fingers' distances to the right of the centre."""
            for kind, fingers in zip(("touchStart", "touchMove", "touchEnd"), (*moments, ()), strict=True):
                points = [{"x": width / 2 + x, "y": height / 2, "id": number} for number, x in enumerate(fingers)]
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        across = page.evaluate("() => player.head.tangents[0]")
        swipe([0], [-width / 4])
        until(page, f"Math.abs(player.head.yaw - {math.degrees(math.atan(across / 2))}) < 0.5")
        swipe([-40, 40], [-80, 80])
        until(page, f"Math.abs(player.head.tangents[0] - {across / 2}) < 0.01")

        page.get_by_text("Options").tap()
        panel = page.locator("#options").bounding_box()
        assert min(panel["x"], panel["y"]) >= 0
        targets = page.locator("#controls :is(button, summary, #position, label):visible")
        sides = targets.evaluate_all("(all) => all.flatMap((each) => [each.offsetWidth, each.offsetHeight])")
        assert min(sides) >= 44
        page.touchscreen.tap(4, height / 2)
        expect(page.locator("#options")).to_be_hidden()
