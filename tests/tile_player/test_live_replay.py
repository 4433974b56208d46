import asyncio
import itertools

import numpy as np
import pytest

from prediction.players.request_schedule import RequestSchedule
from tile_player.metrics import PlayerMetrics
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
