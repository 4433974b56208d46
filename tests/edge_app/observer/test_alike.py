"""Which lines of the log are followed together."""

import pytest

from edge_app.observer.alike import gather
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from tests.support.manifests import grid_mpd

USUAL = {"status": 200, "cache": "HIT", "sent": 900, "fetched": 0, "number": 5, "query": "", "client": "ann"}


def line(tile, ended=10.0, seconds=0.0, **changed):
    told = USUAL | changed
    return (
        "s\t{ended}\t{seconds}\t{status}\t{cache}\t{sent}\t900\t{fetched}\t-\t/v/t{tile}-q0-{number}.m4s{query}"
        '\t-\t-,-\t7\t-"-"-\t127.0.0.1 {client}'
    ).format(tile=tile, ended=ended, seconds=seconds, **told)


def gathered(*lines):
    version, catalogue, others = ManifestVersion.read("/v/manifest.mpd", grid_mpd(10).encode()), Catalogue(1), []
    catalogue.list_version(Video("video", version, None), Lineage(version, 0.0))
    groups = gather(lines, catalogue, lambda request, _: others.append(request.target))
    return [each.burst() for each in groups], others


def test_a_viewers_tiles_are_one_burst_among_other_viewers_lines():
    miss = {"cache": "MISS", "fetched": 900}
    (ann, bob), others = gathered(
        line(0, 10.0, 0.25, **miss), line(0, client="bob"), line(99), line(3, 10.5, 0.5, **miss), "s\t10"
    )
    assert [track.tile for track in ann.tracks] == [0, 3]
    assert (ann.began, ann.seconds, ann.sizes, ann.fetched, ann.hit) == (
        [9.75, 10],
        [0.25, 0.5],
        [900] * 2,
        1800,
        False,
    )
    assert (len(bob.tracks), bob.hit, others) == (1, True, ["/v/t99-q0-5.m4s"])


@pytest.mark.parametrize(
    "change",
    [
        {"tile": 0},
        {"number": 6},
        {"status": 304},
        {"sent": 100},
        {"cache": "MISS"},
        {"query": "?token=other"},
        {"query": "?CMCD=sid%3D%22other%22"},
    ],
)
def test_requests_that_mean_something_else_are_kept_apart(change):
    bursts, _ = gathered(line(0), line(**{"tile": 1} | change))
    assert [len(each.tracks) for each in bursts] == [1, 1]
