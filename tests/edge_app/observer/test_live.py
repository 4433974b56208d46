"""Live streams as packagers make them, through a real edge."""

import time

import pytest

from tests.support.live import Packager, listed_tiles, live_mpd
from tests.support.manifests import body_of, mpd
from tests.support.stack import Site, eventually, watchers
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9, 14, 15}


def watch_until_all_hit(packager, behind, segments=12):
    """Follows the stream, having read its manifest once. Every tile must be whole."""
    site = packager.site
    assert site.get("manifest.mpd").ok
    eventually(site.row)
    first = packager.newest() + 1
    for number in range(first, first + segments):
        packager.wait_for(number, behind)
        replies = site.watch(number, VIEW)
        assert [reply.content for reply in replies] == [body_of(reply.request.path_url) for reply in replies]
        if number > first + 2 and all(reply.headers["X-Cache"] == "HIT" for reply in replies):
            return number
    pytest.fail(f"none of {segments} segments was all hits: {site.row()}")


@pytest.mark.parametrize(
    "habits",
    [
        {"late": 0.4, "early": lambda body: OriginResponse(403)},
        {"late": 0.4, "early": lambda body: OriginResponse(200, b"")},
        {"late": 0.4, "early": lambda body: OriginResponse(200, body[:900])},
        {"late": 0.2, "timeline": True},
        {"late": -0.4},
    ],
    ids=["403", "empty", "unfinished", "timeline", "early"],
)
def test_segments_are_fetched_when_they_really_appear(site, habits):
    watch_until_all_hit(Packager(site, **habits), behind=0.7 if habits["late"] > 0 else 0.38, segments=20)
    assert site.row()["not_prefetched"] is None


@pytest.mark.parametrize(("clock", "ahead"), [("direct", -20), ("http-iso", -20), ("", -20)])
def test_nothing_is_asked_for_before_its_time_on_the_origins_clock(site, clock, ahead):
    packager = Packager(site, clock=clock, ahead=ahead)
    packager.began -= 100
    last = watch_until_all_hit(packager, behind=1.5)
    numbers = [int(name[:-4].rpartition("-")[2]) for name in site.asked("t") if name.endswith(".m4s")]
    assert max(numbers) <= last + 3


def broadcast(site, name, began, first, last):
    site.serve("t", lambda call: OriginResponse(200, f"{name} {call.path}".encode()))
    site.open(live_mpd(began, listed_tiles(first, last), update="PT1H"))


def test_a_restart_purges_segments_that_have_left_the_window_too(site):
    for first in (1, 6):
        broadcast(site, "old", time.time() // 60 * 60 - 600, first, first + 4)
        site.watch(first + 1, VIEW)
    old = site.row()["id"]
    broadcast(site, "new", time.time() - 5, 1, 4)
    eventually(lambda: site.row()["id"] != old)
    for number in (2, 7):
        eventually(lambda number=number: site.get(f"t8-q2-{number}.m4s").text.startswith("new"))


def test_a_restart_that_is_noticed_late_is_found_by_a_segments_bytes(site):
    began = time.time() - 900
    broadcast(site, "old", began, 1, 5)
    site.watch(5, VIEW)
    eventually(lambda: site.row()["counts"]["tile_requests"] == 24)
    broadcast(site, "new", began + 800, 3, 20)
    eventually(lambda: site.get("t8-q2-5.m4s").text.startswith("new"))


@pytest.mark.parametrize("change", ["drift", "failover", "end"])
def test_the_same_segments_stay_cached_with_their_crowd(site, change):
    began = time.time() - 900
    broadcast(site, "only", began, 11, 20)
    site.watch(15, VIEW)
    identifier = eventually(lambda: watchers(site, 0) and site.row()["id"])
    ended = mpd(f"<Period>{listed_tiles(1, 30)}</Period>", 'mediaPresentationDuration="PT30S"')
    moved = live_mpd(began + (0.3 if change == "drift" else 20), listed_tiles(11, 30), update="PT1H")
    site.open(ended if change == "end" else moved)
    eventually(lambda: site.watch(25, VIEW) and "t8-q2-26.m4s" in site.asked())
    site.await_later_viewer()
    assert [row["id"] for row in site.edge.stats()["videos"] if row["path"].startswith(site.folder)] == [identifier]
    assert {reply.headers["X-Cache"] for reply in site.watch(15, VIEW)} == {"HIT"}


def with_advert(viewer):
    advert = listed_tiles(1, 2 + viewer).replace('media="t', f'media="ad{viewer}/t')
    film = listed_tiles(1, 30)
    return mpd(f'<Period duration="PT{2 + viewer}S">{advert}</Period><Period duration="PT30S">{film}</Period>', "")


def test_viewers_with_their_own_adverts_share_the_film_and_its_crowd(site):
    viewers = {number: Site(site.origin, site.edge) for number in (1, 2)}
    for number, viewer in viewers.items():
        viewer.folder, viewer.at_origin = site.folder, site.at_origin
        viewer.http.headers["User-Agent"] = f"viewer {number}"
        viewer.open(with_advert(number), f"manifest.mpd?session={number}")
        viewer.await_prefetch(f"ad{number}/t8-q2-1.m4s")
    for number, viewer in viewers.items():
        for tile in range(24):
            viewer.get(f"ad{number}/t{tile}-q{2 * (tile == number)}-{2 + number}.m4s")
    site.await_prefetch("t1-q2-1.m4s", "t2-q2-1.m4s")
    for viewer in viewers.values():
        viewer.watch(10, VIEW)
    eventually(lambda: watchers(site, 3 + 9) == 2)
    site.await_later_viewer()
    assert len(site.asked("t")) == len(set(site.asked("t")))
    assert len([row for row in site.edge.stats()["videos"] if row["path"].startswith(site.folder)]) == 1
