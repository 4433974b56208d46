import gzip
import time

import pytest

from benchmarks.support import peers, recordings
from benchmarks.support.origin_side import LoggingOrigin, Transfer
from prediction.offline.reference_video import reference_manifest
from tiled_dash.geometry.layout import Layout
from tiled_dash.video import INITIALIZATION

REQUESTS = '''time,path,connection,cmcd
0.0,manifest.mpd,1,
0.1,t0-q2-init.mp4,1,
0.2,t0-q2-1.m4s,1,
3.0,t0-q2-2.m4s?CMCD=su,1,
3.0,t1-q0-2.m4s,2,
3.05,t0-q2-3.m4s,1,"rtp=100,br=1,sid=""a,b"",bl=900,nor=""t0-q2-4.m4s"""
3.06,t0-q2-3.m4s,1,
'''


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "manifest.mpd").write_bytes(reference_manifest(5, Layout.grid(2, 1)))
    (tmp_path / "requests.csv").write_text(REQUESTS)
    sizes = [f"t{tile}-q{quality}-{number}.m4s,100" for tile in (0, 1) for quality in (0, 2) for number in range(1, 6)]
    (tmp_path / "sizes.csv.gz").write_bytes(
        gzip.compress("\n".join(["path,bytes", "t0-q2-init.mp4,8", *sizes]).encode())
    )
    return tmp_path


def test_through_a_plain_cache_only_the_repeated_request_is_a_hit(folder):
    recording, calls = recordings.read_recording(folder), {}

    def answer(call):
        calls[call.target.rpartition("/")[2]] = call.headers
        return recording.answer(call)

    with LoggingOrigin(answer, 0.01) as origin, peers.plain_nginx(origin.url) as cache:
        began = time.monotonic() - recordings.WARM_UP_SECONDS
        replayed = recordings.replay_recording(recording, cache.url, began)
    transfers = [Transfer(path, finished - began, size) for path, finished, size in origin.transfers]
    result = recordings.judge_replay(recording, replayed, transfers)
    assert result == {"hit_rate": 1 / 3, "overfetch": -0.25, "requests": 4, "failed_requests": 0}
    assert "t0-q2-2.m4s?CMCD=su" in calls
    assert {name: value for name, value in calls["t0-q2-3.m4s"].items() if name.startswith("cmcd")} == {
        "cmcd-status": "rtp=100",
        "cmcd-object": "br=1",
        "cmcd-session": 'sid="a,b"',
        "cmcd-request": 'bl=900,nor="t0-q2-4.m4s"',
    }


@pytest.mark.parametrize(("delay", "hit_rate"), [(0.01, 1.0), (0.08, 1 / 3)])
def test_the_next_segment_is_a_hit_only_if_the_origin_had_time_to_send_it(folder, delay, hit_rate):
    result = recordings.same_track_next_segment(recordings.read_recording(folder), delay)
    # Segments 2 to 4 of one tile and 2 to 3 of the other were fetched, for four requests.
    assert (result["hit_rate"], result["overfetch"]) == (hit_rate, 0.25)


def test_a_recording_as_the_simulators_workload(folder):
    video, sizes, rounds = recordings.as_workload(folder)
    assert [
        (each.time, [(ask.track.tile, ask.track.quality, ask.segment_index) for ask in each.asks]) for each in rounds
    ] == [
        (0.1, [(0, 2, INITIALIZATION)]),
        (0.2, [(0, 2, 0)]),
        (3.0, [(0, 2, 1), (1, 0, 1)]),
        (3.05, [(0, 2, 2)]),
        (3.06, [(0, 2, 2)]),
    ]
    track = video.periods[0].track(0, 2).index
    assert (sizes[0, track, INITIALIZATION], sizes[0, track, 4]) == (8, 100)


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("name", "hit_rate"), [("gpac-h264", 0.76), ("gpac-hevc-window", 0.62), ("istream", 0.93), ("dashjs-untiled", 1.0)]
)
def test_same_track_next_segment_on_real_players(name, hit_rate):
    assert round(recordings.same_track_next_segment(recordings.read_recording(name))["hit_rate"], 2) == hit_rate
