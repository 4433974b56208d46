"""From the edge's audience to a new layout, published while the video is watched, and a smaller download."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import requests

from prediction.players.request_schedule import RequestSchedule
from tests.support.media import file_of, make_video, prepared
from tests.support.objects import turning_head
from tests.support.stack import eventually, running_edge
from tests.support.web_player import play, until
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from tracking_data.head_traces.files import read_traces

MANIFEST = "/video/manifest.mpd"


def bytes_for(yaws, origin, edge):
    playbacks = [Playback(edge.url + MANIFEST, RequestSchedule(turning_head(0, yaw))) for yaw in yaws]
    asyncio.run_coroutine_threadsafe(replay(playbacks, metrics := PlayerMetrics()), origin.loop).result()
    assert (metrics.counters.segments, metrics.failures.total()) == (4 * len(yaws), 0)
    return metrics.counters.asked_bytes


@contextmanager
def polling(url):
    """The replies that players would have got before, during and after."""
    replies, over = [requests.get(url)], threading.Event()

    def poll():
        while not over.wait(0.05):
            replies.append(requests.get(url))

    with ThreadPoolExecutor() as pool:
        polled = pool.submit(poll)
        try:
            yield replies
        finally:
            over.set()
    polled.result()
    replies.append(requests.get(url))


def test_a_layout_fitted_to_the_edges_audience_lowers_the_bill_and_disturbs_nobody(
    page, command, check_schema, tmp_path
):
    clip = make_video(tmp_path / "clip.mp4", "512x256", "10", 2, "-vf", "noise=alls=20:allf=t", sound=True)
    out, audience, later_viewers = tmp_path / "video", tmp_path / "audience.csv", (84, 91, 97)
    prepare = ["prepare", clip, "--out", out, "--ladder=40,20", "--segment-duration=0.5", "--json"]
    assert command(*prepare, "--grid=4x2").status == 0
    old_files = [
        file_of(track, segment_index)
        for track in prepared(out).periods[0].tracks
        for segment_index in track.segment_indices
    ]
    old_bytes = {file.relative_to(tmp_path): file.read_bytes() for file in old_files}
    with (
        OriginThread(folder_handler(tmp_path), 0.01) as origin,
        running_edge(tmp_path / "state", f"--origin={origin.url}") as edge,
    ):

        def exported():
            is_written = command("export", MANIFEST, "--out", audience, "--admin", edge.admin_url).status == 0
            return read_traces(audience) if is_written else []

        before = bytes_for(later_viewers, origin, edge)
        bytes_for(range(80, 100, 2), origin, edge)
        eventually(lambda: len(exported()) >= 10)

        with polling(edge.url + MANIFEST) as replies:
            refitted = command(*prepare, "--layout=optimal", "--views", audience, "--span=2", "--republish").json()
        assert {reply.status_code for reply in replies} == {200}
        assert len({reply.text for reply in replies}) == 2
        # Most of these the cache never held.
        assert {path: requests.get(f"{edge.url}/{path}").content for path in old_bytes} == old_bytes
        check_schema(out / "manifest.mpd")

        expected = refitted["download_bytes"]
        assert expected["after"] < 0.85 * expected["before"]
        assert bytes_for(later_viewers, origin, edge) < 0.85 * before
        eventually(lambda: len(exported()) == len(later_viewers))

        play(page, edge, "video", path="_viewahead/player/")
        until(page, "player.ended")
        assert page.evaluate(
            "() => [player.buffer.failures, player.shown.tiles.every(Boolean), !!player.clock.audio]"
        ) == [0, True, True]
