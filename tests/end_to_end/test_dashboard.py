"""The dashboard in Chromium, against a live edge."""

import re
import time

import pytest
import requests
from playwright.sync_api import expect

from benchmarks.support.testbed import ReferenceOrigin
from edge_app.observer.history import History
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import RequestSchedule
from tests.support.live import Packager
from tests.support.manifests import grid_mpd
from tests.support.objects import turning_head
from tests.support.sites import under_host, write_config
from tests.support.stack import ScriptedOrigin, eventually, free_port
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.replay import Playback
from tiled_dash.geometry.layout import CUBE_MAP, Layout

expect.set_options(timeout=20_000)


@pytest.fixture
def page(page):
    """It reads its figures more often, so that the tests wait less."""
    page.add_init_script("{ const later = setTimeout; setTimeout = (call, ms) => later(call, Math.min(ms, 400)); }")
    return page


@pytest.fixture
def far_origin():
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(5)}) as origin:
        yield origin


def headline(page, name):
    return page.locator(f"[data-figure='{name}'] strong")


def row(page, name):
    return page.get_by_role("row").filter(has_text=name).first.get_by_role("cell")


def test_from_no_traffic_through_an_outage_to_an_edge_that_is_gone(page, far_origin, start_edge):
    edge = start_edge(f"--origin={far_origin.url}", "--observers=1")
    page.goto(edge.admin_url)
    verdict, working = page.get_by_role("status"), page.locator(".working")
    expect(page.get_by_text("No player has come yet")).to_contain_text(edge.url)
    expect(working).to_have_attribute("data-level", "unknown")
    expect(page.locator(".headline strong")).to_have_text(["unknown"] * 6)

    metrics = PlayerMetrics()
    heads = {f"{edge.url}/v/{speed}/manifest.mpd": turning_head(speed) for speed in (5, 50)}
    far_origin.play(
        [Playback(url, RequestSchedule(head, "postloading")) for url, head in heads.items()], metrics=metrics
    )
    hits, served = len(metrics.hit_seconds), len(metrics.hit_seconds) + len(metrics.miss_seconds) + len(heads)
    expect(page.locator("[data-count=Requests]")).to_have_text(f"{served:,}")
    expect(headline(page, "Request hit ratio")).to_have_text(f"{hits / served:.1%}")
    expect(row(page, "Viewport hit rate").nth(1)).to_have_text(f"{metrics.counters.hit_rate:.1%}")
    expect(row(page, "Segment hits").nth(2)).to_have_text(f"{metrics.counters.segments}")
    expect(row(page, "Segment hits").nth(1)).to_have_text(f"{metrics.counters.segment_hit:.1%}")
    expect(row(page, "Turn hits").nth(1)).to_have_text(f"{metrics.counters.turn_hit:.1%}")
    expect(row(page, "Request hit ratio").nth(2)).to_have_text("0.0%")  # a plain cache, with one viewer for each video
    expect(page.get_by_text("No player has come yet")).to_be_hidden()
    assert page.locator("[data-term]:not([aria-description])").count() == 0
    page.get_by_text("Byte hit ratio").first.hover()
    expect(page.get_by_role("tooltip")).to_contain_text("÷ all body bytes")

    far_origin.stop()
    assert {requests.get(f"{edge.url}/{number}.mp4").status_code for number in range(30)} == {502}
    expect(verdict).to_contain_text("The origin is down")
    expect(working).to_have_attribute("data-level", "critical")
    expect(page.locator("[data-count='5xx']")).to_have_text("30")
    expect(page).to_have_title("✕ The origin is down · Overview · Viewahead")
    expect(page.locator(".videos td:last-child")).to_have_text(["backing off"] * 2)
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="1 day").press("Enter")
    expect(page.get_by_role("button", name="1 day")).to_have_attribute("aria-pressed", "true")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".scroll").evaluate_all("all => all.every(each => each.scrollWidth <= each.clientWidth)")
    assert page.locator("#origin").bounding_box()["width"] > 190

    edge.stop()
    expect(verdict).to_contain_text("The edge does not answer")
    expect(page.locator(".headline strong")).to_have_text(["unknown"] * 6)
    again = start_edge(f"--origin={far_origin.url}", "--observers=1")
    assert again.admin("/api/history?range=1h")["total"]["counts"]["hits"] == hits


def test_a_video_and_a_viewer_by_keyboard_with_their_text_as_text(page, site):
    markup = "<img src=x onerror=alert(1)>"
    site.open(name=f"{markup}.mpd")
    # The view comes first: after a pause, the tiles asked for so far would be taken for it.
    for tile in sorted(range(24), key=lambda tile: tile not in (8, 9)):
        site.get(f"t{tile}-q{2 if tile in (8, 9) else 0}-5.m4s", User_Agent=markup)
    site.await_prefetch("t8-q2-6.m4s")
    page.goto(site.edge.admin_url)
    page.get_by_role("searchbox").fill(site.folder)
    page.locator(".videos").get_by_role("link", name=site.folder).press("Enter")
    expect(page.get_by_role("cell", name=markup)).to_be_visible()
    expect(page.locator("[data-count=Requests]")).to_have_text("25")
    expect(page.get_by_label("Moment of the video")).to_have_attribute("aria-valuetext", "0:04")
    expect(page.locator("[data-tile='8'] text")).to_have_text("100%")
    expect(page.locator("[data-tile='10'] text")).to_have_text("0%")
    page.get_by_role("slider").press("Home")
    page.reload()
    expect(page.get_by_text("Nobody has been counted at 0:00")).to_be_visible()
    expect(page.get_by_label("Follow the viewers")).not_to_be_checked()
    page.get_by_role("table").get_by_role("link").press("Enter")
    expect(page.locator("[data-tile='9'] text")).to_have_text(["q2 miss", re.compile("[78].% ✓")])
    expect(page.get_by_role("link", name=f"← {site.folder}{markup}.mpd")).to_be_visible()
    assert page.locator("main img").count() == 0


def test_a_cube_map_is_predicted_and_drawn_on_the_sphere(page, site):
    site.open(reference_manifest(30, Layout.grid(3, 2, CUBE_MAP)))
    front, back, top = 1, 4, 5
    for tile in (back, top, 0, 2, 3, front):
        site.get(f"t{tile}-q{2 if tile in (back, top) else 0}-5.m4s")
    site.await_prefetch(f"t{back}-q2-6.m4s")
    page.goto(f"{site.edge.admin_url}/#/videos/{site.row()['id']}")
    page.get_by_role("table").get_by_role("link").press("Enter")
    predicted = page.get_by_role("img", name="Tiles predicted")
    # The back face is cut by the seam. In the picture the front lies above it, but on the sphere it is opposite.
    expect(predicted.locator(f"[data-tile='{back}'] text")).to_have_text([re.compile("[5-9].% ✓")] * 2)
    expect(predicted.locator(f"[data-tile='{front}'] text")).to_have_text(re.compile("^[0-9]%$"))


def test_videos_are_searched_sorted_and_paged_and_a_fault_has_its_cure(page, site):
    site.serve(
        "", lambda call: OriginResponse(200, grid_mpd(columns=2, rows=1).encode() if "mpd" in call.path else b"tile")
    )
    for number in range(25):
        site.get(f"{number}/manifest.mpd")
    site.serve("broken.mpd", "<MPD><Period")
    for name in ("broken.mpd", *["17/manifest.mpd"] * 3):
        site.get(name)
    page.goto(site.edge.admin_url)
    links, search = page.locator(".videos").get_by_role("link"), page.get_by_role("searchbox")
    search.fill(site.folder)
    expect(page.get_by_text("1–20 of 26")).to_be_visible()
    page.get_by_role("button", name="Requests").click()
    expect(links.first).to_have_text(f"{site.folder}17/manifest.mpd")
    page.get_by_role("button", name="Video").click()
    page.get_by_role("button", name="Next").click()
    expect(links).to_have_text([*(f"{site.folder}{n}/manifest.mpd" for n in range(20, 25)), f"{site.folder}broken.mpd"])
    page.reload()
    expect(page.get_by_text("21–26 of 26")).to_be_visible()
    expect(links.last).to_have_text(f"{site.folder}broken.mpd")
    search.fill("nowhere to be found")
    expect(page.get_by_text("No video matches")).to_be_visible()
    search.fill(f"{site.folder} unparsed")
    links.click()
    expect(page.locator(".advice")).to_contain_text("viewahead inspect")
    expect(page.get_by_text("Prefetching unparsed")).to_be_visible()


def test_the_row_that_has_the_focus_is_the_one_that_opens_and_is_returned_to(page, site):
    for name in ("a", "b"):
        site.serve(f"{name}/manifest.mpd", grid_mpd(columns=2, rows=1))
        site.get(f"{name}/manifest.mpd")
    page.goto(f"{site.edge.admin_url}/#/?search={site.folder}&sort=-requests")
    links = page.locator(".videos").get_by_role("link")
    first, second = (f"{site.folder}{name}/manifest.mpd" for name in ("a", "b"))
    expect(links).to_have_text([first, second])
    page.keyboard.press("Tab")
    page.get_by_role("link", name="Skip to the videos").press("Enter")
    expect(page.get_by_role("searchbox")).to_be_focused()
    links.last.focus()
    for _ in range(3):
        site.get("b/manifest.mpd")
    expect(row(page, second).nth(2)).to_have_text("4")
    expect(links).to_have_text([first, second])
    scrolled = page.evaluate("scrollY")
    page.keyboard.press("Enter")
    expect(page).to_have_title(f"{second} · Viewahead")
    page.go_back()
    expect(links).to_have_text([second, first])
    expect(links.first).to_be_focused()
    assert page.evaluate("scrollY") == scrolled > 0


@pytest.mark.parametrize("order", ["cab", "bca", "cba", "xbyc"])
def test_an_item_keeps_its_element_and_the_focus_wherever_it_moves(page, shared_edge, order):
    page.goto(f"{shared_edge.admin_url}/healthz")
    script = """async (order) => {
        const { html, refresh } = await import("/static/dom.js"), list = document.body.appendChild(html("div"));
        const show = (keys) => refresh(list, [...keys].map((key) => html("button", { "data-key": key }, key)));
        show("abc");
        list.children[1].focus();
        show(order);
        return [list.textContent, document.activeElement.textContent];
    }"""
    assert page.evaluate(script, order) == [order, "b"]


def test_videos_are_found_by_their_ids_and_in_their_own_spelling(page, site):
    one, other = "9e107d9d372bb6826bd81d3542a419d6", "e4d909c290d0fb1ca068ffaddf22cbd0"
    for folder in (one, other, "Köln Konzert", "hmac=ann", "hmac=bob"):
        site.serve("", grid_mpd(columns=2, rows=1))
        site.get(f"{folder}/manifest.mpd")
    page.goto(f"{site.edge.admin_url}/#/?search={site.folder}")
    links = page.locator(".videos").get_by_role("link")
    expect(links).to_have_count(5)
    assert len(set(links.all_text_contents())) == 5
    assert not re.search(f"{one[:5]}|{other[:5]}|hmac", page.content())
    for search, shown in [
        (f"{site.folder}{one}/manifest.mpd", "9e10…19d6"),
        ("koln konz", "Köln Konzert"),
        (other[:10], "e4d9…cbd0"),
        ("K%C3%B6ln", "Köln Konzert"),
    ]:
        page.get_by_role("searchbox").fill(search)
        expect(links).to_have_text([f"{site.folder}{shown}/manifest.mpd"])


def test_a_live_streams_map_moves_on_with_its_viewer(page, site):
    newest = Packager(site).newest()
    site.get("manifest.mpd")
    page.goto(f"{site.edge.admin_url}/#/videos/{eventually(site.row)['id']}")
    expect(page.get_by_text("live · predictor")).to_be_visible()
    for number, view in ((newest - 2, (8, 9)), (newest - 1, (10, 11))):
        for tile in sorted(range(24), key=lambda tile, view=view: tile not in view):
            site.get(f"t{tile}-q{2 if tile in view else 0}-{number}.m4s")
        site.await_prefetch(f"t{view[0]}-q2-{number + 1}.m4s")
        expect(page.get_by_text(f"At 1:{number - 61}, of 1 viewer")).to_be_visible()
        expect(page.locator(f"[data-tile='{view[0]}'] text")).to_have_text("100%")


def write_a_day(file):
    """A request every five seconds, but for a restart of a minute, three hours ago."""
    history, now, requests = History(file), int(time.time()), 0
    for age in range(86_000, 0, -5):
        if not 10_800 <= age < 10_860:
            requests += 1
            history.add({"requests": requests, "2xx": requests}, {"viewers": 1, "cache_bytes": 0}, [], {}, now - age)
    history.saving()()
    return requests


def test_a_day_of_history_shows_its_restart(page, origin, start_edge, tmp_path):
    (tmp_path / "state").mkdir()
    requests = write_a_day(tmp_path / "state/history.json")
    edge = start_edge(f"--origin={origin.url}", "--observers=1")
    page.goto(f"{edge.admin_url}/#/?range=1d")
    expect(page.locator("[data-count=Requests]")).to_have_text(f"{requests:,}")
    chart = page.get_by_role("img", name="Replies, per second")
    share_after_gap = """(chart) => {
        const [gap, plot] = [".gap", ".rule"].map((name) => chart.querySelector(name).getBBox());
        return 1 - (gap.x - plot.x) / plot.width;
    }"""
    assert 2.9 < 24 * chart.evaluate(share_after_gap) < 3.3
    assert chart.locator(".series.c2").get_attribute("d").count("M") >= 2
    page.get_by_role("button", name="6 hours").click()
    eventually(lambda: 2.9 < 6 * chart.evaluate(share_after_gap) < 3.3)


def test_each_site_has_its_row_and_its_own_page(page, start_edge, tmp_path):
    with ScriptedOrigin() as origin:
        origins = {"a.example": origin.url, "b.example": f"http://127.0.0.1:{free_port()}"}
        tables = [{"host": host, "origin": url} for host, url in origins.items()]
        edge = start_edge(write_config(tmp_path / "edge.toml", *tables), "--observers=1")
        for host in origins:
            site = under_host(host, origin, edge)
            for _ in range(4):
                site.get("film.mp4")
    page.goto(edge.admin_url)
    well, failing = (page.locator(".sites tbody tr").nth(at).get_by_role("cell") for at in (0, 1))
    expect(well).to_contain_text(["a.example", "0", "4", "0", "75.0%"])
    expect(failing).to_contain_text(["b.example", "is down", "0", "4", "4", "0.0%"])
    page.get_by_role("link", name="a.example").click()
    page.get_by_role("button", name="1 hour").click()
    assert page.url == f"{edge.admin_url}/#/?range=1h&site=a.example"
    page.reload()
    expect(page.get_by_role("button", name="1 hour")).to_have_attribute("aria-pressed", "true")
    expect(page.locator(".notice:visible")).to_have_text("✕ b.example: The origin of b.example is down.")
    expect(headline(page, "Request hit ratio")).to_have_text("75.0%")
    expect(page.get_by_label("Site")).to_have_value("a.example")
    expect(page.locator(".sites")).to_be_hidden()
    # A reading from before the change of address ends first, and must not act on the new one.
    held = []
    page.route("**/api/stats?videos=0", lambda route: held.append(route))
    eventually(lambda: page.wait_for_timeout(20) or held)
    page.goto(f"{edge.admin_url}/#/?site=gone.example")
    eventually(lambda: page.wait_for_timeout(20) or len(held) == 2)
    with page.expect_request("**/api/history*"):
        held[0].continue_()
    page.unroute("**/api/stats?videos=0")
    expect(page.get_by_text("This node has no site gone.example")).to_be_visible()
    expect(page.locator(".sites")).to_be_visible()
