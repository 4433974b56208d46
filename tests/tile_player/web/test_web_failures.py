"""What the browser player says when a request fails, and how picture and sound come back."""

import pytest
from playwright.sync_api import expect

from tests.support.stack import eventually, free_port, running_edge
from tests.support.web_player import play, plays_with_sound_past, static_host, until
from tile_player import WEB_PLAYER
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.origin.origin_thread import OriginThread

NOTE_STATUSES = """() => {
    const status = document.getElementById("status");
    self.said = [];
    new MutationObserver(() => said.push(status.textContent)).observe(status, {childList: true});
}"""


@pytest.fixture
def host(recording):
    with static_host(recording.parent) as host:
        yield host


def says(page, text):
    expect(page.get_by_role("status")).to_have_text(text, timeout=20_000)


def seek(page, time):
    page.evaluate("(time) => player.seek(time)", time)


def test_picture_sound_and_message_through_each_kind_of_outage(page, host, tmp_path):
    impatient = (WEB_PLAYER / "request.js").read_text().replace("TIMEOUT_MS = 10000", "TIMEOUT_MS = 1500")
    page.route("**/request.js", lambda route: route.fulfill(body=impatient, content_type="text/javascript"))
    files = host.content
    with (
        OriginThread(files, 0) as origin,
        running_edge(tmp_path / "state", f"--origin={origin.url}", quiet=False) as edge,
    ):
        name = f"edge at {edge.url.removeprefix('http://')}"
        play(page, edge, "video", "paused", "_viewahead/player/")
        page.get_by_role("button", name="Play").click()
        origin.content = lambda call: OriginResponse(200, delay=60)
        seek(page, 20)
        says(page, f"The origin behind the {name} does not answer. Trying again…")

        origin.stop()
        page.evaluate(NOTE_STATUSES)
        for _ in range(3):
            page.wait_for_event("response", lambda reply: "chunk-stream8" in reply.url and reply.status == 502)
        assert page.evaluate("() => said") == []
        with OriginThread(files, 0, port=origin.port):
            plays_with_sound_past(page, 20.2)
            says(page, "")
    seek(page, 60)
    says(page, f"The {name} cannot be reached. Trying again…")


def test_going_offline_ends_neither_the_sound_nor_the_bundles(page, host):
    play(page, host, "video", "paused")
    page.context.set_offline(True)
    page.get_by_label("One request for each segment").evaluate("(box) => box.click()")
    seek(page, 20)
    page.get_by_role("button", name="Play").click()
    says(page, "This device is offline. Trying again…")
    page.context.set_offline(False)
    plays_with_sound_past(page, 20.2)
    eventually(lambda: page.wait_for_timeout(20) or any("/_viewahead/segment" in call for call in host.calls))


@pytest.mark.parametrize("files", ["chunk", "init"])
def test_a_hole_in_the_picture_is_named_and_filled(page, host, files):
    host.broken += [f"{files}-stream2", f"{files}-stream3"]
    play(page, host, "video", "paused")
    name = f"server at {host.url.removeprefix('http://')}"
    says(page, f"Part of the picture is missing. The {name} answers with an error (500).")
    host.broken.clear()
    until(page, "player.shown.tiles[1]")
    says(page, "")


def test_the_picture_goes_on_while_the_sound_is_damaged_and_the_sound_rejoins_it(page, host):
    files = host.content
    whole_but_wrong = OriginResponse(200, b"\0\0\0\x10moof" + bytes(8) + b"\0\0\0\x08mdat")
    host.content = lambda call: whole_but_wrong if "chunk-stream8" in call.path else files(call)
    play(page, host, "video", "paused")
    page.get_by_role("button", name="Play").click()
    says(page, "The sound is missing. It is damaged, or this device cannot play it.")
    until(page, "player.shown.time > 0.2")
    host.content = files
    plays_with_sound_past(page, 0.3)
    says(page, "")


def test_an_address_that_does_not_open_is_blamed_only_if_it_is_wrong(page, host):
    host.broken.append("broken.mpd")
    nobody = f"127.0.0.1:{free_port()}"
    name = f"server at {host.url.removeprefix('http://')}"
    for address, problem in (
        ("/none.mpd", f"The {name} finds no such file (404). Check the address."),
        ("/broken.mpd", f"The {name} answers with an error (500)."),
        (f"http://{nobody}/a.mpd", f"The server at {nobody} cannot be reached. Press Play to try again."),
        ("http://", "“http://” is not a web address."),
        ("file:///a.mpd", "is not a web address."),
    ):
        page.goto(f"{host.url}/player/index.html?manifest={address}")
        expect(page.get_by_role("alert")).to_contain_text(problem)
    page.route(f"http://{nobody}/**", lambda route: route.fulfill(headers={"Access-Control-Allow-Origin": "null"}))
    page.goto(f"{host.url}/player/index.html?manifest=http://{nobody}/a.mpd")
    expect(page.get_by_role("alert")).to_contain_text("does not allow this site by CORS")
