import pytest

from prediction.following.burst import Burst
from prediction.following.engine import Engine, Policy
from prediction.following.shared_address import SharedAddress
from prediction.following.video_state import VideoState
from prediction.players.request_schedule import PLAYERS, Habits, RequestSchedule
from tests.support.manifests import grid_video, untiled_video
from tests.support.objects import turning_head
from tiled_dash.url_map import LocatedSegment

VIDEO = grid_video(60)
(PERIOD,) = VIDEO.periods


def told_apart(requests, video=VIDEO):
    """Requests are (time, connection, located). Gives the sessions that they make."""
    address, engine, state = SharedAddress(), Engine(Policy("none", 1, 0)), VideoState("video", video)
    for time, connection, located in sorted(requests, key=lambda each: each[0]):
        number = address.member(connection, located, time, lambda each: engine.sessions.get(("video", each)))
        engine.on_requests(state, number, Burst.of(located, time), time)
    return list(engine.sessions.values())


def viewing(first_segment_index, phase, sharp_tile, connection=lambda tile: "one"):
    return [
        (
            phase + second,
            connection(tile),
            LocatedSegment(PERIOD, PERIOD.track(tile, 2 * (tile == sharp_tile)), segment_index),
        )
        for second, segment_index in enumerate(range(first_segment_index, first_segment_index + 4))
        for tile in range(24)
    ]


def views(session):
    return [
        (segment_index, set(session.tiles.zones(segment).view))
        for segment_index, segment in session.tiles.segments.items()
    ]


@pytest.mark.parametrize("starts", [(5, 30), (5, 5), (6, 5)])
@pytest.mark.parametrize("connections", [("a", "b"), ("proxy", "proxy")])
def test_two_viewers_are_two(starts, connections):
    ann, bob = (viewing(starts[at], at / 3, 8 + at, lambda _, at=at: connections[at]) for at in (0, 1))
    sessions = told_apart(ann + bob)
    assert list(map(views, sessions)) == [[(starts[at] + second, {8 + at}) for second in range(4)] for at in (0, 1)]
    assert [session.is_watching(4) for session in sessions] == [True, True]


@pytest.mark.parametrize("habits", [*PLAYERS, Habits(buffer=10), Habits(drift=2, skips_hidden=True)], ids=str)
@pytest.mark.parametrize("connections", [1, 6, 10_000])
def test_one_player_is_one_viewer_on_any_number_of_connections(habits, connections):
    rounds = RequestSchedule(turning_head(25), habits, seconds=20).rounds(VIDEO.period_at, 5)
    asks = [(max(each.time, -0.1), ask) for each in rounds for ask in each.asks]
    assert (
        len(told_apart([(time, str(at % connections), LocatedSegment(*ask)) for at, (time, ask) in enumerate(asks)]))
        == 1
    )


def test_a_player_that_seeks_or_retries_is_still_counted_once():
    before = viewing(5, 0, 8)
    retry = (1.5, "one", before[30][2])
    assert sum(session.is_watching(8) for session in told_apart([*before, retry, *viewing(40, 4, 8)])) == 1


def test_viewers_of_untiled_video_keep_their_own_sound():
    video = untiled_video(60)
    (period,) = video.periods
    requests = [
        (phase + 2 * at, f"{phase} {track.index}", LocatedSegment(period, track, first + at))
        for phase, first in ((0, 0), (0.7, 20))
        for at in range(4)
        for track in (period.tracks[-1], period.tracks[0])
    ]
    segment_indices = [
        [cursor.segment_index for cursor in session.tracks.values()] for session in told_apart(requests, video)
    ]
    assert segment_indices == [[3, 3], [23, 23]]
