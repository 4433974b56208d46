from collections import Counter

import pytest

from media_prep.annotation.side_files import side_files, with_side_files
from tests.support.manifests import AUDIO, body_of, grid_mpd, grid_video
from tests.support.objects import walker
from tests.support.stack import eventually

VIEW = {8, 9, 14, 15}


def segment(number, view=VIEW):
    return [f"t{tile}-q{2 if tile in view else 0}-{number}.m4s" for tile in range(24)]


def test_the_next_segments_are_warmed_at_both_qualities_with_their_audio(site):
    site.open(grid_mpd(30, AUDIO))
    site.get("a-10.m4s")
    assert {reply.headers["X-Cache"] for reply in site.watch(10, VIEW)} == {"MISS"}
    site.await_prefetch(*segment(11), *segment(12), "a-11.m4s", "a-12.m4s")
    site.await_later_viewer()
    assert not [name for name in site.asked() if name.endswith("-13.m4s")]
    replies = site.watch(11, VIEW)
    assert {reply.headers["X-Cache"] for reply in replies} == {"HIT"}
    assert [reply.content for reply in replies] == [body_of(site.folder + name) for name in segment(11)]


def test_a_viewer_is_followed_through_hits_to_the_end_and_nothing_is_fetched_twice(site):
    site.open(grid_mpd(8))
    for number in range(1, 9):
        site.watch(number, VIEW)
        site.await_prefetch(*segment(min(8, number + 2)))
    site.await_later_viewer()
    assert max(Counter(site.asked()).values()) == 1
    assert not [name for name in site.asked() if name.endswith("-9.m4s")]


@pytest.mark.parametrize(
    "identities",
    [
        [{"query": "?CMCD=sid%3D%22ann%22"}, {"query": "?CMCD=bl%3D900%2Csid%3D%22bob%22"}],
        [{"CMCD_Session": 'sid="ann"'}, {"CMCD_Session": 'sf=d,sid="bob"'}],
        [{"User_Agent": "one"}, {"User_Agent": "two"}],
    ],
)
def test_viewers_are_told_apart(site, identities):
    site.open()
    site.watch(10, VIEW, **identities[0])
    site.watch(20, {0, 1}, **identities[1])
    site.await_prefetch(*segment(11), *segment(21, {0, 1}))
    assert site.row()["viewers"] == 2


def test_the_papers_file_names(site):
    site.open(grid_mpd(30, media="seg-str{quality}-demuxed{tile}-$Number$.m4s"))
    for tile in range(24):
        site.get(f"seg-str{int(tile == 3)}-demuxed{tile}-7.m4s")
    site.await_prefetch("seg-str1-demuxed3-8.m4s", "seg-str0-demuxed4-8.m4s")


def test_mirror_mode_and_the_bundled_programs(own_site):
    site = own_site("--observe=mirror", "--programs=bundled")
    site.open()
    site.watch(10, VIEW)
    site.await_prefetch(*segment(11))
    assert (site.edge.state_dir / "run/requests.log").read_text().count("\na\t") == 24
    # A body is passed on to neither the origin nor the app, so neither may be promised one.
    for name in ("t0-q0-20.m4s", "t1-q0-20.m4s", "manifest.mpd"):
        assert site.http.get(site.edge.url + site.folder + name, data=b"hello", timeout=5).status_code == 200
    eventually(lambda: (site.edge.state_dir / "run/requests.log").read_text().count("\na\t") == 26)


def test_the_predictor_none_is_a_plain_cache(own_site):
    site = own_site("--predictor=none")
    site.open()
    site.watch(10, VIEW)
    assert {reply.headers["X-Cache"] for reply in site.watch(10, VIEW)} == {"HIT"}
    site.await_viewers_gone(48)
    assert sorted(site.asked("t")) == sorted(segment(10))


def test_seaware_follows_the_object_in_the_side_files(own_site):
    site = own_site("--predictor=seaware")
    _, files = side_files(grid_video(30), [walker(degrees_per_second=60)], [])
    site.serve("objects.json", files["SFD"])
    site.open(with_side_files(grid_mpd(30).encode(), {"SFD": "objects.json"}))
    eventually(lambda: site.row()["side_files"] == "SFD")
    site.watch(7, {6})
    site.await_prefetch("t7-q2-8.m4s")
    assert "t6-q2-8.m4s" not in site.asked()


def test_a_video_whose_side_file_is_broken_is_still_prefetched(site):
    site.serve("objects.json", "<html>")
    site.open(with_side_files(grid_mpd(30).encode(), {"SFD": "objects.json"}))
    eventually(lambda: "not JSON" in site.row()["side_files"])
    site.watch(10, VIEW)
    site.await_prefetch(*segment(11))


@pytest.mark.parametrize(
    ("manifest", "reason"),
    [
        (b"<MPD><Period>\xff", "unparsed"),
        (b'<MPD mediaPresentationDuration="PT1S"><Period/></MPD>', "no segments"),
        (grid_mpd(media="http://elsewhere.invalid/{tile}-{quality}-$Number$").encode(), "elsewhere"),
    ],
)
def test_a_manifest_of_no_use_is_served_untouched_and_the_reason_is_given(site, manifest, reason):
    assert site.open(manifest).content == manifest
    assert site.row()["not_prefetched"].startswith(reason)
