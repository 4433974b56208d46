import random
import time

import pytest

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.manifests import changes
from edge_app.observer.manifests.tracker import Listeners, ManifestTracker
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.settings.sources import read_settings
from tests.support.live import live_mpd
from tests.support.manifests import grid, mpd


def random_manifest(pick):
    name, first, query = pick("aab"), pick([1, 1, 5, 40]), pick(["", "", "?t=1", "?t=2", "?t={tile}"])
    listing = pick(["", f'<SegmentTimeline><S t="{first - 1}" d="1" r="4"/></SegmentTimeline>'])
    template = f'startNumber="{first}"' + ("" if listing else ' duration="1"')
    tiles = grid(2, 1, f"{name}{{tile}}-{{quality}}-$Number$.m4s{query}", template, listing)
    advert_tiles = grid(1, 2, f"ad{pick(range(9))}/{{tile}}{{quality}}-$Number$")
    advert = pick(["", f'<Period duration="PT2S">{advert_tiles}</Period>'])
    on_demand = mpd(f'{advert}<Period duration="PT{pick([5, 9])}S">{tiles}</Period>', "")
    live = live_mpd(time.time() // 1000 * 1000 - pick([100, 100.2, 130, 900]), tiles)
    return pick([on_demand, live, live]).encode()


@pytest.mark.parametrize("seed", range(4))
def test_whatever_manifests_follow_one_another_the_catalogue_stays_whole(tmp_path, monkeypatch, seed):
    pick = random.Random(seed).choice
    monkeypatch.setattr(changes, "bytes_differ", lambda *_, outcome=(None, True, False, False)[seed]: outcome)
    node = Node(read_settings({"origin": "http://127.0.0.1:1", "state_dir": tmp_path, "max_videos": 3}, {}), "secret")
    node.videos.mkdir()
    main = MainThread()
    tracker = ManifestTracker(node, main, Listeners(lambda *_: None, lambda *_: None, lambda: None, lambda _: None))
    for _ in range(120):
        manifest = random_manifest(pick)
        target = pick(["/v/a.mpd", "/v/a.mpd", "/v/a.mpd?s=1", "/v/a.mpd?s=2", "/v/b.mpd", "/w/a.mpd"])
        tracker.admit(ManifestVersion.read(target, pick([manifest] * 9 + [b"<MPD"])), pick(["ann", "bob"]))
        main.run_calls(0)
        tracker.tidy(time.time())
        for video in tracker.catalogue:
            assert video.main in [lineage.version for lineage in video.lineages.values()]
    tracker.writing.finish()
    videos = list(tracker.catalogue)
    assert 0 < len(videos) <= 3
    for video in videos:
        tracker.catalogue.remove(video)
    assert [tracker.catalogue.at(path) for path in ("/v/a.mpd", "/v/b.mpd", "/w/a.mpd")] == [[], [], []]
    assert not any(tracker.catalogue.locate(f"/v/{name}0-0-{n}.m4s", "-") for name in "ab" for n in (1, 5, 40))
