from prediction.reference import reference_video
from prediction.workload import Script
from tests.support.objects import turning_head


def rounds(player, speed=0, seconds=3):
    return list(Script(turning_head(speed), player).rounds(reference_video(seconds).stage_at, 0))


def test_the_stock_player_asks_for_the_next_segment_as_one_starts():
    _, *segments = rounds("stock")
    assert [(each.time, {ask.step for ask in each.asks}) for each in segments[1:]] == [(0, {1}), (1, {2})]
    assert [ask.track.tile for ask in segments[0].asks if ask.track.quality] == [8, 9, 14, 15]
    assert all(len(each.asks) == 24 for each in segments)


def test_the_postloading_player_asks_for_a_new_tile_in_both_buffered_segments():
    first = next(each for each in rounds("postloading", speed=30) if each.turn)
    asked = {(ask.step, ask.track.tile, ask.track.quality) for ask in first.asks}
    assert asked == {(0, 10, 2), (0, 16, 2), (1, 10, 2), (1, 16, 2)}
    assert first.time == 0.4
