from itertools import pairwise

import pytest

from prediction.offline.reference_video import reference_video
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tests.support.objects import turning_head


def rounds(player, speed=0, seconds=3):
    return list(RequestSchedule(turning_head(speed), player).rounds(reference_video(seconds).period_at, 0))


def test_the_stock_player_asks_for_the_next_segment_as_one_starts():
    _, *segments = rounds("stock")
    assert [(each.time, {ask.segment_index for ask in each.asks}) for each in segments[1:]] == [(0, {1}), (1, {2})]
    assert [ask.track.tile for ask in segments[0].asks if ask.track.quality] == [8, 9, 14, 15]
    assert all(len(each.asks) == 24 for each in segments)


def test_the_postloading_player_asks_for_a_new_tile_in_both_buffered_segments():
    first = next(each for each in rounds("postloading", speed=30) if each.turn)
    asked = {(ask.segment_index, ask.track.tile, ask.track.quality) for ask in first.asks}
    assert asked == {(0, 10, 2), (0, 16, 2), (1, 10, 2), (1, 16, 2)}
    assert first.time == 0.4


def asked(player, seconds=9):
    """(time, segment, tile, quality) of each request once playback has begun."""
    playing = (each for each in rounds(player, seconds=seconds) if each.time >= 0)
    return [(each.time, ask.segment_index, ask.track.tile, ask.track.quality) for each in playing for ask in each.asks]


def test_the_view_only_and_zones_players():
    assert [each[2:] for each in asked("view-only") if each[1] == 1] == [(8, 2), (9, 2), (14, 2), (15, 2)]
    assert "".join(str(each[3]) for each in asked("zones") if each[1] == 1) == "011110012210012210011110"


def test_the_adaptive_player_flips_about_every_fifth_segment():
    levels = [each[3] for each in asked("adaptive", 40) if each[2] == 8]
    assert set(levels) == {1, 2}
    assert 3 <= sum(before != after for before, after in pairwise(levels)) <= 14


def test_the_batched_player_takes_three_segments_every_three_seconds():
    assert [each[:2] for each in asked("batched", 7) if each[2] == 0] == [
        (0, 1),
        (0, 2),
        (0, 3),
        (3, 4),
        (3, 5),
        (3, 6),
    ]


def test_each_tile_of_the_drifting_player_keeps_a_moment_of_its_own():
    moments = {
        segment_index: {each[2]: each[0] for each in asked("drifting") if each[1] == segment_index}
        for segment_index in (5, 6)
    }
    assert 1.5 < max(moments[5].values()) - min(moments[5].values()) <= 2
    assert [moments[6][tile] - moments[5][tile] for tile in range(24)] == pytest.approx([1] * 24)


def test_the_layered_player_adds_the_view_half_a_second_before_it_plays():
    assert [(each[0], each[3]) for each in asked("layered") if each[1:3] == (5, 8)] == [(2, 0), (4.5, 2)]


@pytest.mark.parametrize("player", PLAYERS)
def test_each_segment_is_completed_once_and_nothing_is_asked_for_twice(player):
    own = rounds(player, speed=30, seconds=9)
    assert [each.asks[-1].segment_index for each in own if each.completes] == list(range(9))
    asks = [ask for each in own for ask in each.asks]
    assert len(set(asks)) == len(asks)
