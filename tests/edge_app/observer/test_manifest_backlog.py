from types import SimpleNamespace

import pytest

from edge_app.observer.background import MainThread
from edge_app.observer.manifests import intake
from edge_app.observer.manifests.backlog import ManifestBacklog
from edge_app.observer.manifests.catalogue import Catalogue
from tests.support.manifests import grid_mpd

MANIFEST = grid_mpd(10).encode()


class Scene:
    def __init__(self, inbox):
        self.inbox, self.main, self.read = inbox, MainThread(), []
        node = SimpleNamespace(inbox=inbox, origin=None)
        self.window = SimpleNamespace(share_of_viewers=0)
        self.intake = intake.ManifestIntake(node, self.main, Catalogue(10), self.take, None, None)
        known = SimpleNamespace(at=lambda path: path == "/known.mpd")
        self.backlog = ManifestBacklog(self.intake, known, self.window)

    def take(self, version, client):
        self.read.append((version.target, client))

    def relay(self, target, client):
        (self.inbox / client).write_bytes(MANIFEST)
        self.backlog.take(SimpleNamespace(target=target, note=client, client=client))

    def settle(self):
        self.backlog.catch_up()
        while self.intake.busy:
            self.main.run_calls(0.05)
            self.backlog.catch_up()


@pytest.fixture
def scene(tmp_path, monkeypatch):
    listener = SimpleNamespace(fetch=lambda target, limit: (200, {}, MANIFEST))
    monkeypatch.setattr(intake, "PrivateListener", lambda node: listener)
    monkeypatch.setattr(intake, "point_at_edge", lambda manifest, origin: manifest)
    return Scene(tmp_path)


def test_new_videos_are_read_once_each_when_the_overload_is_over(scene):
    for target, client in (("/a.mpd", "first"), ("/b.mpd", "second"), ("/a.mpd", "third"), ("/known.mpd", "fourth")):
        scene.relay(target, client)
    scene.settle()
    assert scene.read == [("/known.mpd", "fourth")]
    assert not list(scene.inbox.iterdir())

    scene.window.share_of_viewers = 1
    scene.settle()
    assert scene.read[1:] == [("/a.mpd", "third"), ("/b.mpd", "second")]
