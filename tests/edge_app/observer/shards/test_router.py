"""Which shard gets which line: the real router, claims and placements, with no processes."""

from dataclasses import replace

import pytest

from edge_app.nginx.request_log import NOTE_FIELD, LineKind, append_line, nginx_format
from edge_app.node import Node
from edge_app.observer.log_tail import LogTail
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.shards.placement import ShardPlacement
from edge_app.observer.shards.router import Router
from edge_app.settings.sources import read_settings
from tests.support.manifests import grid, grid_mpd, mpd

TILE = "t{tile}-q{quality}-$Number$.m4s"


class Shards:
    def __init__(self, folder):
        self.node = Node(read_settings({"origin": "http://127.0.0.1:9", "state_dir": folder, "observers": 3}, {}), "")
        self.node.inbox.mkdir(parents=True)
        self.router = Router(self.node)
        self.tails = [LogTail(each.observer_log) for each in self.node.shards()]
        self.placements = [ShardPlacement(each, Catalogue(10)) for each in self.node.shards()]

    def claim(self, shard, path, manifest=None):
        return self.placements[shard].keeps(ManifestVersion.read(path, (manifest or grid_mpd()).encode()), "a b")

    def dealt(self):
        """The kinds of each shard's new lines."""
        self.router.step()
        kinds = ([line.partition("\t")[0] for line in tail.read().splitlines()] for tail in self.tails)
        return {shard: own for shard, own in enumerate(kinds) if own}

    def send(self, target, kind=LineKind.SERVED, **fields):
        append_line(self.node.request_log, kind, target, **fields)
        return self.dealt()

    def shard_of(self, target, kind=LineKind.SERVED, **fields):
        (shard,) = self.send(target, kind, **fields)
        return shard


@pytest.fixture
def shards(tmp_path):
    return Shards(tmp_path)


@pytest.mark.parametrize(
    "kind", [LineKind.SERVED, LineKind.WARMED, LineKind.BUNDLED, LineKind.FETCHED, LineKind.REPLIED, LineKind.DIRECT]
)
def test_every_format_has_its_target_where_the_router_looks(kind):
    assert nginx_format(kind).split(r"\t")[NOTE_FIELD + 1] in ("$request_uri", "$args")


@pytest.mark.parametrize(
    ("manifest", "media", "target"),
    [
        ("/a/manifest.mpd", TILE, "/a/t3-q1-7.m4s?token=1&CMCD=sid%3D%22x%22"),
        ("/a/manifest.mpd", "{tile}/{quality}/$Number$.m4s", "/a/3/1/7.m4s"),
        ("/a/manifest.mpd", "$Number$/{tile}-{quality}.m4s", "/a/7/3-1.m4s"),
        ("/session/1/manifest.mpd", f"/media/a/{TILE}", "/media/a/t3-q1-7.m4s"),
        ("/caf%C3%A9/manifest.mpd", TILE, "/caf%c3%a9/t3-q1-7.m4s"),
    ],
)
def test_all_of_a_videos_lines_go_to_the_shard_that_claimed_it(shards, manifest, media, target):
    assert shards.claim(2, manifest, grid_mpd(media=media))
    assert {
        shards.shard_of(target, kind) for kind in (LineKind.SERVED, LineKind.WARMED, LineKind.BUNDLED, LineKind.FETCHED)
    } == {2}
    assert {
        shards.shard_of(manifest, kind)
        for kind in (LineKind.MANIFEST, LineKind.DIRECT, LineKind.FETCHED, LineKind.REPLIED)
    } == {2}
    assert shards.shard_of(f"/_viewahead/segment{manifest}?number=7", LineKind.REPLIED) == 2
    assert shards.shard_of("/elsewhere/t3-q1-7.m4s") == 0


def test_videos_in_one_folder_or_in_each_others_are_told_apart(shards):
    assert shards.claim(1, "/v/one.mpd", grid_mpd(media=f"one-{TILE}"))
    assert shards.claim(2, "/v/two.mpd", grid_mpd(media=f"two-{TILE}"))
    assert shards.claim(2, "/v/one-more/manifest.mpd")
    targets = ("/v/one-t0-q0-1.m4s", "/v/two-t0-q0-1.m4s", "/v/one-more/t0-q0-1.m4s")
    assert [shards.shard_of(target) for target in targets] == [1, 2, 2]


def test_new_manifests_go_to_the_least_busy_shard(shards):
    shards.claim(0, "/busy/manifest.mpd")
    for _ in range(2000):
        append_line(shards.node.request_log, LineKind.SERVED, "/busy/t0-q0-1.m4s")
    assert len(shards.dealt()[0]) == 2000
    assert [shards.shard_of(f"/{name}/manifest.mpd", LineKind.MANIFEST) for name in "abcda"] == [1, 2, 1, 2, 1]


def test_another_manifest_of_the_same_segments_is_handed_to_their_shard(shards):
    manifest = grid_mpd(media=f"/media/{TILE}")
    assert shards.claim(1, "/session/1/manifest.mpd", manifest)
    assert not shards.claim(2, "/session/2/manifest.mpd", manifest)
    assert shards.dealt() == {1: [LineKind.MANIFEST]}
    assert [file.read_text() for file in shards.node.inbox.iterdir()] == [manifest]


def test_a_shared_advert_does_not_bring_two_videos_together(shards):
    advert = f'<Period duration="PT2S">{grid(media=f"/advert/{TILE}")}</Period>'
    manifest = mpd(f'{advert}<Period duration="PT8S">{grid()}</Period>')
    assert shards.claim(1, "/a/manifest.mpd", manifest)
    assert shards.claim(2, "/b/manifest.mpd", manifest)
    assert [shards.shard_of(f"/{name}/t0-q0-1.m4s") for name in "ab"] == [1, 2]


def test_requests_before_the_claim_are_counted_once_and_copied_to_their_shard(shards):
    assert shards.send("/a/manifest.mpd", LineKind.FETCHED) == {0: ["o"]}
    assert shards.send("/a/t0-q0-1.m4s") == shards.send("/other/t0-q0-1.m4s") == {0: ["s"]}
    shards.claim(1, "/a/manifest.mpd")
    assert shards.dealt() == {1: ["+o", "+s"]}
    assert shards.dealt() == {}


@pytest.mark.parametrize("segment", [{"target": "?CMCD=bl%3D1%2Csid%3D%22a%3A1%22"}, {"cmcd": 'sid="a:1",st=v'}])
def test_a_pose_goes_to_every_shard_only_until_its_session_is_seen(shards, segment):
    report = "/_viewahead/report?CMCD=sid%3D%22a%3A1%22%2Cviewahead-pose%3D%221%2C2%22"
    shards.claim(2, "/a/manifest.mpd")
    assert shards.send(report, LineKind.REPORTED) == {0: ["p"], 1: ["+p"], 2: ["+p"]}
    shards.send(f"/a/t0-q0-1.m4s{segment.get('target', '')}", cmcd=segment.get("cmcd", "-"))
    assert shards.send(report, LineKind.REPORTED) == {2: ["p"]}
    assert shards.send("/_viewahead/report", LineKind.REPORTED, note='sid="a:1",viewahead-pose="1,2"') == {2: ["p"]}
    assert shards.send("/_viewahead/report?ms=40&failed=0", LineKind.REPORTED) == {0: ["p"]}


def test_claims_outlast_the_router_and_end_with_their_video(shards):
    shards.claim(1, "/a/manifest.mpd")
    shards.router = Router(shards.node)
    assert shards.shard_of("/a/t0-q0-1.m4s") == 1
    ShardPlacement(replace(shards.node, shard=1), Catalogue(10)).tidy(2e10)
    assert shards.shard_of("/a/t0-q0-1.m4s") == 0


def test_a_line_that_was_cut_short_is_passed_over(shards):
    shards.node.request_log.write_text("s\t1.0\n\n")
    assert shards.send("/a") == {0: ["s"]}
