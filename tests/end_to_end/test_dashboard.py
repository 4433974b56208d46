"""The dashboard in Chromium, against a live edge."""

import re

import pytest
import requests
from playwright.sync_api import expect

from benchmarks.support.testbed import ReferenceOrigin
from prediction.offline.reference_video import reference_manifest
from prediction.players.request_schedule import RequestSchedule
from tests.support.manifests import grid_mpd
from tests.support.objects import turning_head
from tests.support.sites import under_host, write_config
from tests.support.stack import ScriptedOrigin, free_port
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.replay import Playback
from tiled_dash.geometry.layout import CUBE_MAP, Layout

expect.set_options(timeout=20_000)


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
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="1 day").press("Enter")
    expect(page.get_by_role("button", name="1 day")).to_have_attribute("aria-pressed", "true")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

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
    page.get_by_role("slider").fill("4")
    expect(page.locator("[data-tile='8'] text")).to_have_text("100%")
    expect(page.locator("[data-tile='10'] text")).to_have_text("0%")
    page.get_by_role("table").get_by_role("link").press("Enter")
    expect(page.locator("[data-tile='9'] text")).to_have_text(["q2 miss", re.compile("[78].% ✓")])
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
    search.fill("nowhere to be found")
    expect(page.get_by_text("No video matches")).to_be_visible()
    search.fill(f"{site.folder} unparsed")
    links.click()
    expect(page.locator(".advice")).to_contain_text("viewahead inspect")
    expect(page.get_by_text("Prefetching unparsed")).to_be_visible()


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
    page.get_by_role("button", name="a.example").click()
    expect(headline(page, "Request hit ratio")).to_have_text("75.0%")
    expect(page.get_by_label("Site")).to_have_value("a.example")
    expect(page.locator(".sites")).to_be_hidden()
