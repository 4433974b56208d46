import asyncio
import itertools

import numpy as np
import pytest

from prediction.players.request_schedule import RequestSchedule
from tile_player.adaptive import AdaptiveViewer
from tile_player.metrics import PlayerMetrics
from tile_player.network.session import NetworkOptions
from tile_player.origin.delayed_origin import OriginResponse
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from tiled_dash.geometry.traces import HeadTrace

MANIFEST = """<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="{kind}" availabilityStartTime="2020-01-01T00:00:00Z">
  <Period start="PT0S"><AdaptationSet mimeType="video/mp4">
    <SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="0,0,0,64,32,64,32"/>
    <SegmentTemplate media="$Number$.m4s" timescale="100">
      <SegmentTimeline><S t="0" d="5" r="{repeats}"/></SegmentTimeline>
    </SegmentTemplate>
    <Representation id="only" bandwidth="1000"/>
  </AdaptationSet></Period>
</MPD>"""


@pytest.mark.parametrize("player", ["stock", "batched", "postloading"])
def test_a_late_timeline_is_followed_to_the_end_of_the_broadcast(player):
    polls, asked = itertools.count(), []

    def answer(call):
        if call.path.endswith(".m4s"):
            asked.append(call.path)
            return OriginResponse(200, b"segment")
        repeats = next(polls) // 3
        return OriginResponse(
            200, MANIFEST.format(kind="dynamic" if repeats < 6 else "static", repeats=repeats).encode()
        )

    still = HeadTrace("still", np.array([0.0, 60.0]), np.zeros(2), np.zeros(2))
    with OriginThread(answer, 0) as origin:
        asyncio.run(replay([Playback(f"{origin.url}/live.mpd", RequestSchedule(still, player))], PlayerMetrics()))
    assert asked == [f"/{number}.m4s" for number in range(1, 7)]


def play_broadcast(answer, viewer):
    still, metrics = HeadTrace("still", np.array([0.0, 60.0]), np.zeros(2), np.zeros(2)), PlayerMetrics()
    with OriginThread(answer, 0) as origin:
        playback = Playback(f"{origin.url}/live.m3u8", RequestSchedule(still), pauses=True)
        adaptive = viewer == "adaptive"
        asyncio.run(
            AdaptiveViewer(playback, NetworkOptions(), metrics).run() if adaptive else replay([playback], metrics)
        )
    return metrics.summary()


def playlist(first, end=""):
    """Its segments are far shorter than its target duration."""
    segments = "".join(f"#EXTINF:0.05,\n{number}.ts\n" for number in range(first, first + 4))
    return OriginResponse(
        200, f"#EXTM3U\n#EXT-X-TARGETDURATION:60\n#EXT-X-MEDIA-SEQUENCE:{first}\n{segments}{end}".encode()
    )


@pytest.mark.parametrize("viewer", ["stock", "adaptive"])
def test_a_live_playlist_is_followed_through_a_failed_refresh(viewer):
    versions = iter([playlist(10), playlist(11), OriginResponse(503, b""), playlist(12), playlist(13), playlist(14)])
    asked = []

    def answer(call):
        if call.path.endswith(".ts"):
            asked.append(call.path)
            return OriginResponse(200, b"segment")
        return next(versions, playlist(14, "#EXT-X-ENDLIST"))

    summary = play_broadcast(answer, viewer)
    assert sorted(asked) == [f"/{number}.ts" for number in range(11, 17)]
    assert (summary["failures"], summary["holes"], summary["viewport_quality"]) == ({"status 503": 1}, 0, 1)


@pytest.mark.parametrize("viewer", ["stock", "adaptive"])
def test_a_viewer_who_falls_out_of_the_window_ends_frozen(viewer):
    versions = iter([playlist(10)])
    summary = play_broadcast(
        lambda call: OriginResponse(200, b"segment") if call.path.endswith(".ts") else next(versions, playlist(99)),
        viewer,
    )
    assert (summary["freezes"], summary["failed_requests"]) == (1, 1)
