"""`viewahead warm`, for videos that nobody has opened."""

import pytest
import requests

from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.warming.contents import Contents
from tests.support.manifests import body_of, grid_mpd, indexed_file, mpd, untiled_sets
from tests.support.playlists import media, multivariant, segment_name
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse, folder_handler

UNTILED = mpd(f"<Period>{untiled_sets()}</Period>")
ONE_FILE = mpd(
    '<Period><AdaptationSet contentType="video"><Representation id="v" bandwidth="9"><BaseURL>v.mp4</BaseURL>'
    '<SegmentBase indexRange="100-251"><Initialization range="0-99"/></SegmentBase>'
    "</Representation></AdaptationSet></Period>"
)


@pytest.fixture
def warm(site, command):
    def run(manifest, *flags, name="manifest.mpd"):
        if manifest:
            site.serve(name, manifest)
        return command("warm", site.folder + name, f"--admin={site.edge.admin_url}", *flags)

    return run


@pytest.mark.parametrize(
    ("seconds", "numbers"), [(0.001, 1), (2, 1), (2.1, 2), (10, 5), (11, 6), (1e300, 10), (None, 10)]
)
def test_seconds_run_through_the_periods_and_the_start_comes_first(seconds, numbers):
    periods = f'<Period duration="PT10S">{untiled_sets()}</Period>' * 2
    manifest = mpd(periods, 'mediaPresentationDuration="PT20S"')
    contents = Contents(ManifestVersion.read("/m.mpd", manifest.encode()), seconds)
    assert [part.start for part in contents] == [2 * number for number in range(numbers) for _ in range(4)]
    assert contents.files == 4 * numbers


def test_every_tile_is_fetched_once_and_counts_as_no_prefetch(site, warm):
    manifest = grid_mpd(30, columns=2, rows=2)
    (node,) = warm(manifest, "--seconds=2", "--json").json()["nodes"]
    names = [f"t{tile}-q{quality}-{number}.m4s" for tile in range(4) for quality in range(3) for number in (1, 2)]
    assert (node["files"], node["cached"], node["fetched_bytes"]) == (24, 24, 24 * 2000)
    assert "24 of 24 files are in the cache: 0.0 MB, of which 0.0 MB were fetched now" in warm(None, "--seconds=2").out
    assert sorted(site.asked("t")) == sorted(names)
    counts = site.row()["counts"]
    assert (counts["prefetches_issued"], counts["origin_bytes"]) == (0, 0)
    assert site.get(names[-1]).headers["X-Cache"] == "HIT"


def test_ranges_are_warmed_as_players_ask_for_them(site, warm, tmp_path):
    (folder := tmp_path / site.folder[1:]).mkdir()
    (folder / "v.mp4").write_bytes(indexed_file(0, 0))
    site.serve("v.mp4", folder_handler(tmp_path))
    assert warm(ONE_FILE).status == 0
    replies = [site.get("v.mp4", Range=f"bytes={span}") for span in ("0-99", "100-251", "252-751", "752-1252")]
    assert [reply.headers["X-Cache"] for reply in replies] == ["HIT"] * 4
    assert replies[-1].content == body_of("0 0 1", 501)


def test_hls_is_warmed_on_demand_but_not_live(site, warm):
    for rendition in ("low", "high"):
        site.serve(f"{rendition}.m3u8", media(rendition, range(3)))
    assert warm(multivariant(), name="main.m3u8").status == 0
    assert site.get(segment_name("high", 2)).headers["X-Cache"] == "HIT"
    assert warm(media("low", ended=False), name="live.m3u8").refused("it is live")


@pytest.mark.parametrize(
    ("manifest", "cause"),
    [
        (OriginResponse(404), "the origin answers 404 for the manifest"),
        ("<html/>", "unparsed"),
        (grid_mpd(10**6), "warm fewer --seconds, or raise --cache-size"),
    ],
    ids=["missing", "unreadable", "too large"],
)
def test_what_cannot_be_warmed_is_refused_before_any_segment_is_fetched(site, warm, manifest, cause):
    assert warm(manifest).refused(cause)
    assert site.asked() == ["manifest.mpd"]


def test_failures_are_named_without_their_token_and_the_rest_is_warmed(site, warm):
    site.serve("v1-", OriginResponse(404))
    site.serve("a-2", b"sound", Cache_Control="no-store")
    outcome = warm(UNTILED.replace(".m4s", ".m4s?token=secret"))
    assert outcome.refused("6 of its files could not be cached")
    assert "14 of 20 files" in outcome.out
    assert "token=***: the origin answers prefetches with 404" in outcome.out
    assert "a-2.m4s?token=***: uncacheable: Cache-Control" in outcome.out
    assert len(site.asked("v1-")) == 5


def test_a_warm_that_waits_for_the_origin_says_so_and_can_be_stopped(site):
    site.serve("manifest.mpd", UNTILED)
    site.serve("", OriginResponse(503))
    url = f"{site.edge.admin_url}/api/warm"
    started = requests.post(url, json={"path": f"{site.folder}manifest.mpd", "seconds": 4})
    assert started.status_code == 202
    own = f"{url}/{started.json()['id']}"
    assert "503" in eventually(lambda: requests.get(own).json()["nodes"][0]["held_back"])
    stopped = requests.post(f"{own}/stop", json={}).json()
    assert (stopped["running"], stopped["nodes"][0]["error"]) == (False, "it was stopped")
    assert requests.get(f"{url}/nothing").status_code == 404


@pytest.mark.parametrize(
    "body",
    [
        "{}",
        '{"path": "a.mpd"}',
        '{"path": "/a b.mpd"}',
        '{"path": "/../a.mpd"}',
        *(f'{{"path": "/a.mpd", "seconds": {each}}}' for each in ("0", "NaN", "1e999", "true", '"5"')),
    ],
)
def test_an_odd_request_is_refused(shared_edge, body):
    reply = requests.post(f"{shared_edge.admin_url}/api/warm", body, headers={"Content-Type": "application/json"})
    assert reply.status_code == 400
