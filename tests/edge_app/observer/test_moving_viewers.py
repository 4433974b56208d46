"""A viewer who comes over from another node is followed, though no token and no manifest passes through Redis."""

import pytest
import redis

from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.manifests.directory import ManifestDirectory
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from edge_app.settings.sources import read_settings
from tests.support.manifests import body_of, grid_mpd, mpd
from tests.support.stack import Site, eventually
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9}
ANN, BOB = (f"exp=1700000000~hmac=secret-of-{name}" for name in ("ann", "bob"))


def entries(client):
    return {key: client.get(key) for key in client.keys("*manifest-of*")}


def test_a_viewer_goes_on_at_another_node_with_their_own_token(origin, start_edge, redis_url):
    flags = [f"--origin={origin.url}", f"--redis-url={redis_url}", "--predictor=same", "--horizon=1", "--overfetch=50"]
    one, other = (Site(origin, start_edge(*flags, state=name)) for name in ("one", "other"))
    other.folder = other.at_origin = one.folder

    def answer(call):
        query = call.target.partition("?")[2]
        if not query.startswith("token=secret-of-"):
            return OriginResponse(403)
        manifest = grid_mpd(30, media=f"t{{tile}}/q{{quality}}-$Number$.m4s?{query}")
        return OriginResponse(200, manifest.encode() if call.path.endswith(".mpd") else body_of(call.path))

    one.serve("", answer)
    client = redis.Redis.from_url(redis_url)
    for name in ("ann", "bob"):
        assert one.get(f"film.mpd?token=secret-of-{name}").ok
    eventually(lambda: entries(client))
    for tile in range(24):
        assert other.get(f"t{tile}/q{2 * (tile in VIEW)}-5.m4s?token=secret-of-bob").ok
    eventually(lambda: "t8/q2-6.m4s?token=secret-of-bob" in other.asked())
    assert other.row()["id"] == one.row()["id"]
    assert one.asked("film.mpd").count("film.mpd?token=secret-of-ann") == 1
    assert set(entries(client).values()) == {b"./../film.mpd?"}
    assert not any(b"secret" in key or b"site" in key for key in client.scan_iter())


def listed(*names):
    urls = "".join(f'<SegmentURL media="{name}"/>' for name in names)
    representation = f'<Representation><SegmentList duration="1">{urls}</SegmentList></Representation>'
    return mpd(f"<Period><AdaptationSet>{representation}</AdaptationSet></Period>")


MOVES = {
    "beside it": ("/v/1/a.mpd", grid_mpd(), "/v/1/t8-q2-5.m4s?x=1", "/v/1/a.mpd"),
    "another video's": ("/v/1/a.mpd", grid_mpd(), "/v/2/t8-q2-5.m4s", None),
    "in another folder": ("/mpd/a", grid_mpd(media="/m/{tile}/{quality}/$Number$/s"), "/m/8/2/5/s", "/mpd/a"),
    "a signed folder": (f"/{ANN}/v/a.mpd", grid_mpd(), f"/{BOB}/v/t8-q2-5.m4s", f"/{BOB}/v/a.mpd"),
    "only the manifest signed": (f"/{ANN}/a.mpd", grid_mpd(media="/v/{tile}-{quality}-$Number$"), "/v/8-2-5", None),
    "numbered list": ("/v/a.mpd", listed("s10.m4s", "s11.m4s"), "/v/s11.m4s", "/v/a.mpd"),
    "named list": ("/v/a.mpd", listed("start.m4s", "end.m4s"), "/v/end.m4s", "/v/a.mpd"),
}


@pytest.mark.parametrize("name", MOVES)
def test_the_manifest_is_found_from_a_segment(redis_url, name):
    target, manifest, segment, expected = MOVES[name]
    settings = read_settings({"origin": "http://127.0.0.1:1", "redis_url": redis_url}, {})
    client, main, found = redis.Redis.from_url(redis_url), MainThread(), []
    eventually(lambda: is_up(client))
    directory = ManifestDirectory(Node(settings, "secret"), main, lambda *told: found.append(told))
    versions = [
        ManifestVersion.read(target, manifest.encode()),
        ManifestVersion.read("/last/z.mpd", grid_mpd().encode()),
    ]
    directory.tidy([Video(each.target, each, None, heard=100.0) for each in versions], 100.0)
    eventually(lambda: b"./z.mpd" in entries(client).values())
    directory.seek(segment, "bob")
    eventually(lambda: main.run_calls(0) or not directory.busy)
    assert found == ([(expected, "bob")] if expected else [])
    assert "secret" not in repr(entries(client))


def is_up(client):
    try:
        return client.ping()
    except redis.ConnectionError:
        return False
