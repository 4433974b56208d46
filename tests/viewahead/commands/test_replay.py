import pytest

from benchmarks.support.peers import plain_nginx
from benchmarks.support.testbed import ReferenceOrigin, reference_answer
from prediction.offline.reference_video import reference_manifest
from tests.support.stack import eventually, running_edge
from tile_player.origin.origin_thread import OriginThread
from tiled_dash.cmcd import read_cmcd


@pytest.fixture(scope="module")
def reference_origin():
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(3)}, delay=0) as origin:
        yield origin


@pytest.fixture(scope="module")
def secure_edge(reference_origin, certificate, tmp_path_factory):
    flags = [f"--origin={reference_origin.url}", f"--tls-cert={certificate.cert}", f"--tls-key={certificate.key}"]
    with running_edge(tmp_path_factory.mktemp("secure") / "state", *flags) as edge:
        yield edge


@pytest.fixture
def replay(command, certificate, tmp_path):
    (trace := tmp_path / "still.csv").write_text("time,yaw (deg),pitch (deg)\n0,0,0\n5,0,0\n")
    return lambda server, *flags: command(
        "replay", f"{server.url}/v/1/manifest.mpd", "--views", trace, "--ca", certificate.cert, "--json", *flags
    )


@pytest.mark.parametrize("flags", [[], ["--http=2"], ["--bundle"], ["--http=2", "--bundle", "--round-trip=20"]])
def test_every_way_of_asking_brings_the_same_tiles(replay, secure_edge, flags):
    result = replay(secure_edge, "--player=adaptive", *flags).json()
    assert (result["bytes"], result["time_at_quality"]) == (3 * (4 * 33_000 + 20 * 4_700), [0, 0, 1])
    assert result["efficiency"] == pytest.approx(132 / 226)
    assert result["bundled_tiles"] == 72 * ("--bundle" in flags)


def test_bundles_fall_back_on_any_other_server(replay, reference_origin):
    result = replay(reference_origin, "--player=adaptive", "--bundle", "--adaptation=predictive").json()
    assert (result["counts"]["tile_requests"], result["bundled_tiles"], result["failed_requests"]) == (72, 0, 0)


def test_a_thin_link_lowers_the_quality_and_freezes(replay, reference_origin):
    result = replay(reference_origin, "--player=adaptive", "--bandwidth=0.7", "--round-trip=30").json()
    assert result["throughput_mbps"] < 0.7
    assert result["latency_ms"]["all"]["p50"] > 30
    assert (result["freezes"], result["time_at_quality"][0]) == (2, pytest.approx(2 / 3))


def test_a_server_without_http2_is_named(replay, reference_origin):
    assert replay(reference_origin, "--http=2").refused("does not speak HTTP/2")


@pytest.mark.parametrize("player", ["postloading", "adaptive"])
def test_poses_are_reported_to_an_edge_that_listens(replay, secure_edge, player):
    before = secure_edge.stats()["counts"]["pose_reports"]
    assert replay(secure_edge, f"--player={player}", "--send-pose").json()["failed_requests"] == 0
    eventually(lambda: secure_edge.stats()["counts"]["pose_reports"] > before)


@pytest.mark.parametrize("flags", [[], ["--identity=cmcd"]])
def test_any_other_server_gets_the_pose_with_the_tiles(replay, flags):
    def content(call):
        calls.append(call)
        return reference_answer({"/v/manifest.mpd": reference_manifest(0.1, segment_duration=0.05)}, call)

    calls = []
    with OriginThread(content, 0) as origin:
        replay(origin, "--send-pose", *flags).json()
    tiles = [call for call in calls if ".m4s" in call.target]
    assert {"viewahead-pose" in (call.target if flags else call.headers["cmcd-request"]) for call in tiles} == {True}
    assert {"?" in call.target for call in calls} == {bool(flags)}
    assert not [call for call in calls if "/_viewahead/" in call.target]


def test_synthetic_viewers_share_a_stock_cache(command, reference_origin):
    with plain_nginx(reference_origin.url) as cache:
        flags = f"{cache.url}/v/stock/manifest.mpd", "--viewers=1", "--duration=1", "--json"
        first, second = (command("replay", *flags).json() for _ in range(2))
    assert (first["hit_rate"], second["hit_rate"]) == (0, 1)
    assert (second["viewers"], second["synthetic_viewers"], second["traces"]) == (1, True, [])


def test_each_viewer_has_a_session_id_of_their_own(command):
    def content(call):
        names.add(read_cmcd(call.headers["cmcd-session"]).session_id)
        return reference_answer({"/v/manifest.mpd": reference_manifest(1)}, call)

    names = set()
    with OriginThread(content, 0) as origin:
        printed = command("replay", f"{origin.url}/v/1/manifest.mpd", "--viewers=3", "--stagger=0").out
    assert len(names - {""}) == 3
    assert "3 synthetic viewers" in printed
    assert "unknown" in printed


@pytest.mark.parametrize("flag", ["--viewers=1-3", "--viewers=0", "--duration=1e6"])
def test_a_synthetic_audience_is_bounded(command, reference_origin, flag):
    assert command("replay", f"{reference_origin.url}/v/1/manifest.mpd", flag).refused("without --views")
