"""The dashboard in Chromium, against a live edge."""

import re

import pytest
from playwright.sync_api import expect

from benchmarks.support.testbed import ReferenceOrigin
from prediction.reference import reference_manifest
from prediction.workload import Script
from tests.support.objects import turning_head
from tile_player.replay import Play
from tile_player.scoreboard import Scoreboard

expect.set_options(timeout=20_000)


@pytest.fixture
def far_origin():
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(5)}) as origin:
        yield origin


def test_from_no_traffic_to_the_clients_own_counts_to_an_edge_that_is_gone(page, far_origin, start_edge):
    edge = start_edge(f"--origin={far_origin.url}")
    page.goto(edge.admin_url)
    expect(page.get_by_text("No traffic in this range")).to_contain_text(edge.url)
    board = Scoreboard()
    plays = [
        Play(f"{edge.url}/v/{speed}/manifest.mpd", Script(turning_head(speed), "postloading")) for speed in (5, 50)
    ]
    far_origin.play(plays, board=board)
    counted = {
        "hits": len(board.hit_seconds),
        "misses": len(board.miss_seconds),
        "sent_bytes": board.tally.asked_bytes,
        "fetched_bytes": far_origin.media_bytes,
    }
    for name, count in counted.items():
        expect(page.locator(f"[data-count={name}]")).to_have_attribute("title", str(count))
    expect(page.locator(".figures .card").first).to_contain_text(
        re.compile(f"{board.tally.hit_rate:.1%}.*plain cache: 0.0%")
    )
    expect(page.get_by_text("No traffic in this range")).to_be_hidden()
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="1 day").press("Enter")
    expect(page.get_by_role("button", name="1 day")).to_have_attribute("aria-pressed", "true")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    edge.stop()
    expect(page.get_by_role("alert")).to_contain_text("viewahead serve")
    again = start_edge(f"--origin={far_origin.url}")
    assert again.admin("/api/history?range=1h")["total"]["counts"]["hits"] == counted["hits"]


def test_a_video_and_a_viewer_by_keyboard_with_their_text_as_text(page, site):
    markup = "<img src=x onerror=alert(1)>"
    site.open(name=f"{markup}.mpd")
    site.watch(5, {8, 9}, User_Agent=markup)
    site.await_prefetch("t8-q2-6.m4s")
    page.goto(site.edge.admin_url)
    page.get_by_role("link", name=site.folder).press("Enter")
    expect(page.get_by_role("cell", name=markup)).to_be_visible()
    page.get_by_role("slider").fill("4")
    expect(page.locator("[data-tile='8'] text")).to_have_text("100%")
    expect(page.locator("[data-tile='10'] text")).to_have_text("0%")
    page.get_by_role("table").get_by_role("link").press("Enter")
    expect(page.locator("[data-tile='9'] text")).to_have_text(["q2 miss", re.compile("[78].% ✓")])
    assert page.locator("main img").count() == 0
