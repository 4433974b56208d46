"""`samples/2/node` has the settings file and state folder of a 0.2.0 node with two sites and two observers."""

import shutil
from pathlib import Path

import pytest

from edge_app.node import Node
from edge_app.observer.history import History
from edge_app.observer.manifests.video_store import VideoStore
from edge_app.observer.time_series import totals_of
from edge_app.settings.sources import read_settings


@pytest.fixture
def node(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("samples") / "2/node", tmp_path / "node")
    return Node(read_settings({"config": folder / "viewahead.toml"}, {}), (folder / "state/run/secret").read_text())


def test_every_setting_that_was_new(node):
    own, (concerts, sport) = node.settings, (site.settings for site in node.sites())
    assert (own.observers, own.drain_delay, own.drain_timeout, sport.access_log.name) == (2, 0, 3, "access.log")
    assert ([str(each) for each in concerts.backup_origins], concerts.ignore_poses) == (
        ["http://127.36.0.3:19360"],
        True,
    )
    assert (sport.origin_host, sport.pass_headers) == ("media.sport.example", ("X-Ticket",))
    assert [str(each) for each in sport.origin_header] == ["X-Edge-Secret: 0123"]
    assert (str(sport.access_check), sport.access_ttl, sport.access_scope) == ("http://127.36.0.2:19360/check", 30, 1)


def test_each_sites_videos_crowds_and_histories(node):
    videos, requests = {}, {}
    for site in node.sites():
        store = VideoStore(site.videos, site.namespace)
        for identifier in store.identifiers():
            version = store.load(identifier)
            assert version.identifier(site.namespace) == identifier
            videos[site.site, version.name] = list(store.load_crowd(identifier).rows)
        histories = [History(shard.history_file).timeline.rows[300].values() for shard in site.shards()]
        requests[site.site] = [totals_of(rows).get("tile_requests", 0) for rows in histories]
    assert videos == {
        ("concerts.example", "/opera/manifest.mpd"): [4, 5, 6],
        ("concerts.example", "/jazz/manifest.mpd"): [4, 5, 6],
        ("sport.example", "/final/manifest.mpd"): [4, 5, 6],
    }
    assert requests == {"concerts.example": [72, 72], "sport.example": [72, 0]}
