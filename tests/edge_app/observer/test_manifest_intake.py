"""How much reading a manifest's requests cause."""

import time
from types import SimpleNamespace

import pytest

from edge_app.chain.messages import Blob
from edge_app.observer.background import MainThread
from edge_app.observer.manifests import intake
from edge_app.observer.manifests.catalogue import Catalogue
from tests.support.live import listed_tiles, live_mpd
from tests.support.manifests import grid_mpd


class Polled:
    def __init__(self, inbox):
        self.inbox, self.main, self.taken, self.polls = inbox, MainThread(), [], 0
        node = SimpleNamespace(inbox=inbox)
        self.intake = intake.ManifestIntake(node, self.main, Catalogue(10), self.take, None, None)

    def take(self, version, client):
        self.taken.append(version)

    def poll(self, last):
        self.relay(live_mpd(0, listed_tiles(1, last)).encode())

    def relay(self, manifest):
        self.polls += 1
        name = f"{Blob.of(manifest).digest}.{self.polls}"
        (self.inbox / name).write_bytes(manifest)
        self.intake.on_relayed("/manifest.mpd", name, "viewer")

    def finish(self):
        deadline = time.monotonic() + 20
        while self.intake.busy and time.monotonic() < deadline:
            self.main.run_calls(0.05)
        assert not list(self.inbox.iterdir())

    def versions_read(self):
        self.finish()
        return [len(version.periods[0].timing_track.segment_indices) - 1 for version in dict.fromkeys(self.taken)]


@pytest.fixture
def polled(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "PrivateListener", lambda node: None)
    polled = Polled(tmp_path)
    polled.poll(5)
    assert polled.versions_read() == [5]
    return polled


def test_one_text_is_read_once_however_many_poll(polled):
    for _ in range(2):
        for _ in range(50):
            polled.poll(6)
        assert polled.versions_read() == [5, 6]


def test_a_reader_that_has_fallen_behind_goes_on_with_the_newest(polled):
    for last in range(6, 30):
        polled.poll(last)
    assert polled.versions_read() == [5, 6, 29]


@pytest.mark.parametrize("text", [grid_mpd(), "<MPD><broken"], ids=["on demand", "broken"])
def test_a_crowd_that_opens_a_video_at_once_causes_one_reading_and_each_viewer_is_told_of(polled, text):
    polled.taken.clear()
    for _ in range(50):
        polled.relay(text.encode())
    polled.finish()
    assert polled.taken == [polled.taken[0]] * 50
