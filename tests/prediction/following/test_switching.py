"""A player of whole pictures who moves between renditions."""

import pytest

from prediction.following.burst import Burst
from tests.support.bench import Bench
from tests.support.playlists import media, multivariant
from tiled_dash.reading import read_video
from tiled_dash.url_map import LocatedSegment

LADDER = (("low", 1_000_000), ("middle", 4_000_000), ("high", 16_000_000))
LOW, MIDDLE, HIGH = range(3)


class Viewer(Bench):
    def __init__(self):
        playlists = [media(name).encode() for name, _ in LADDER]
        super().__init__(read_video(multivariant("", LADDER).encode(), "http://edge.invalid/a.m3u8", playlists))
        self.period = self.video.tiled.periods[0]

    def take(self, quality, segment_index, mbps=100):
        """Gives what is prefetched in the second that follows, as (quality, segment)."""
        track = self.period.tracks[quality]
        size = track.representation.bandwidth // 8
        burst = Burst.of(LocatedSegment(self.period, track, segment_index), self.now, size)
        burst = burst._replace(seconds=[8 * size / mbps / 1e6])
        self.session = self.engine.on_requests(self.video, "ann", burst, self.now)
        self.engine.on_replies(self.video, self.session, burst, self.now)
        return self.prefetched(1.0)

    def ask_for_playlist(self, quality):
        self.engine.on_playlist_request(self.session, self.period.tracks[quality], self.now - 0.01, self.now)
        return self.prefetched(0.0)

    def prefetched(self, seconds):
        end, subjects = self.now + seconds, []
        while self.engine.next_due <= end:
            self.now = max(self.now, self.engine.next_due)
            self.engine.due(self.now)
            subjects += [each.subject for each in self.engine.gate.release(self.now)]
        self.now = end
        return {(each.track.index, each.segment_index) for each in subjects}


@pytest.fixture
def viewer():
    return Viewer()


def test_a_playlist_request_orders_that_renditions_next_segment_once(viewer):
    assert viewer.take(LOW, 0) == {(LOW, 1)}
    assert viewer.ask_for_playlist(LOW) == set()
    assert viewer.ask_for_playlist(HIGH) == {(HIGH, 1)}
    assert viewer.take(LOW, 1) == {(LOW, 2)}
    assert viewer.ask_for_playlist(HIGH) == set()


def test_a_fall_in_throughput_orders_the_best_rendition_that_fits_it_once(viewer):
    assert viewer.take(HIGH, 0) == {(HIGH, 1)}
    assert viewer.take(HIGH, 1, mbps=17) == {(HIGH, 2), (MIDDLE, 2)}
    assert viewer.take(HIGH, 2, mbps=17) == {(HIGH, 3)}


def test_a_rise_counts_only_for_a_player_that_has_switched_before(viewer):
    assert [viewer.take(MIDDLE, index, mbps) for index, mbps in enumerate((6, 100))] == [{(MIDDLE, 1)}, {(MIDDLE, 2)}]
    assert viewer.take(LOW, 2, mbps=2) == {(LOW, 3)}
    assert viewer.take(LOW, 3, mbps=100) == {(LOW, 4), (HIGH, 4)}
