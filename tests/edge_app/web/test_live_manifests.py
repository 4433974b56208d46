from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier
from types import SimpleNamespace

import pytest
import requests

from edge_app.nginx.private_listener import Document
from edge_app.web import live_manifests
from edge_app.web.live_manifests import LiveManifests
from tests.support.live import listed_tiles, live_mpd
from tests.support.manifests import grid, grid_mpd
from tests.support.playlists import media


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(value=1000.0)
    monkeypatch.setattr("edge_app.web.live_manifests.time", SimpleNamespace(time=lambda: now.value))
    return now


def viewer(number):
    return {"X-Forwarded-For": f"192.0.2.{number}", "User-Agent": f"player {number % 5}"}


def test_polling_costs_about_one_fetch_for_each_update_and_sees_it_promptly(clock):
    manifests, fetches, delays, seen = LiveManifests(), [], [], set()

    def fetch():
        fetches.append(newest := int(clock.value - 0.37))
        return Document(200, [("ETag", str(newest))], live_mpd(0, listed_tiles(newest - 3, newest)).encode())

    for poll in range(3000):
        clock.value += 0.01
        if (newest := int(manifests.get("/live.mpd", viewer(poll % 97), fetch).header("ETag"))) not in seen:
            seen.add(newest)
            delays.append(clock.value - 0.37 - newest)
    assert len(fetches) < 1.4 * len(seen)
    assert max(delays[10:]) < 0.2


@pytest.mark.parametrize(("viewers", "headers"), [(0, [("Cache-Control", "no-cache")]), (97, [])])
def test_the_edge_and_all_who_poll_a_playlist_cost_about_one_fetch_for_each_update(clock, viewers, headers):
    manifests, fetches, delays = LiveManifests(), [], {}

    def fetch():
        fetches.append(newest := int((clock.value - 0.37) / 2))
        delays.setdefault(newest, clock.value - 0.37 - 2 * newest)
        text = media("low", range(newest - 3, newest), ended=False, seconds=2, name="{}{}.ts".format)
        return Document(200, headers, text.encode())

    for poll in range(4000):
        clock.value += 0.02
        manifests.get_if_due("/low.m3u8", {"User-Agent": "Viewahead"}, fetch)
        if viewers:
            manifests.get("/low.m3u8", viewer(poll % viewers), fetch)
    assert len(fetches) < 1.4 * len(delays)
    assert max(list(delays.values())[1:]) < 0.25


def test_versions_that_differ_in_their_timelines_are_not_read_but_one_that_gains_a_token_is(clock, monkeypatch):
    manifests, readings, fetches, read = LiveManifests(), [], [], live_manifests.read_video
    monkeypatch.setattr(live_manifests, "read_video", lambda *arguments: readings.append(1) or read(*arguments))

    def poll_for(seconds, suffix):
        def fetch(own):
            fetches.append(newest := int(clock.value))
            return Document(200, [], live_mpd(0, listed_tiles(newest - 3, newest)).replace(".m4s", own).encode())

        for poll in range(10 * seconds):
            clock.value += 0.1
            reply = manifests.get("/live.mpd", viewer(poll), partial(fetch, suffix.format(poll)))
            yield reply.header("X-Viewahead-Cache")

    assert "HIT" in list(poll_for(10, ".m4s"))
    assert len(set(fetches)) >= 10
    assert len(readings) == 1
    assert "HIT" not in list(poll_for(5, ".m4s?token={}"))[10:]


@pytest.mark.parametrize(
    ("headers", "manifest", "fetches"),
    [
        ([], live_mpd(0), 4),
        ([("Vary", "Origin"), ("Cache-Control", "max-age=1")], live_mpd(0), 4),
        ([], live_mpd(0, grid(media="{tile}-{quality}-$Number$?version=2")), 4),
        ([], live_mpd(0, grid(media="{tile}-{quality}-$Number$?token=VIEWER")), 9),
        ([], live_mpd(0, after="<Location>a.mpd?session=VIEWER</Location>"), 9),
        ([], live_mpd(0, after="<Laurl>https://drm.example/VIEWER</Laurl>"), 9),
        ([("Vary", "Origin"), ("Vary", "User-Agent")], live_mpd(0), 9),
        ([("Cache-Control", "private")], live_mpd(0), 9),
        ([("Cache-Control", "max-age=5"), ("Age", "5")], live_mpd(0), 9),
        ([("Set-Cookie", "id=ann")], live_mpd(0), 9),
        ([], grid_mpd(), 9),
    ],
    ids=range(11),
)
def test_only_what_is_the_same_for_all_is_shared(clock, headers, manifest, fetches):
    manifests, made = LiveManifests(), []
    for number in range(9):
        clock.value += 0.01
        own = Document(200, headers, manifest.replace("VIEWER", str(number)).encode())
        assert manifests.get("/a.mpd", viewer(number), lambda own=own: made.append(1) or own).body == own.body
    assert len(made) == fetches


def test_viewers_whose_manifests_differ_do_not_wait_for_each_other(clock):
    manifests, together = LiveManifests(), Barrier(4)

    def poll(number, meet=lambda: None):
        own = Document(200, [], live_mpd(0, after=f"<!-- {number} -->").encode())
        return manifests.get("/a.mpd", viewer(number), lambda: (meet(), own)[1]) == own

    assert all(map(poll, range(4)))
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(partial(poll, meet=partial(together.wait, 20)), range(4)))


def test_forty_who_poll_at_once_between_two_updates_cost_four_fetches(clock):
    manifests, fetches, document = LiveManifests(), [], Document(200, [], live_mpd(0, update="PT10S").encode())

    def poll(number):
        return manifests.get("/a.mpd", viewer(number), lambda: fetches.append(1) or document).body

    first = [poll(number) for number in range(4)]
    with ThreadPoolExecutor(8) as pool:
        assert {*first, *pool.map(poll, range(4, 40))} == {document.body}
    assert len(fetches) == 4


def test_many_who_poll_through_the_edge_share_a_fetch_but_not_one_with_a_cookie(site):
    manifest = site.open(live_mpd(0, update="PT10S")).text
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(requests.get, [f"{site.edge.url}{site.folder}manifest.mpd"] * 40)
        assert {reply.text for reply in replies} == {manifest}
    assert len(site.asked("manifest.mpd")) <= 12
    site.serve("manifest.mpd", manifest + " ")
    assert site.get("manifest.mpd", Cookie="id=ann").text == manifest + " "
