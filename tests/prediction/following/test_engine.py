import pytest

from tests.support.bench import Bench
from tests.support.manifests import AUDIO, grid, grid_video, mpd, untiled_sets, untiled_video, video_of
from tiled_dash.url_map import LocatedSegment

ALL, VIEW = set(range(24)), {8, 9, 14, 15}


def test_each_segment_of_the_horizon_is_ordered_once():
    bench = Bench(horizon=2)
    bench.watch(5, VIEW)
    first = bench.orders(1)
    assert (first[6, 2], first[7, 2]) == (VIEW, VIEW)
    assert first[6, 0] >= ALL - VIEW
    bench.watch(6, VIEW, hit=True)
    assert {segment_index for segment_index, _ in bench.orders(1)} == {8}


def test_the_horizon_holds_for_audio_that_is_asked_for_before_any_tile():
    bench = Bench(grid_video(30, AUDIO), horizon=3)
    period = bench.video.tiled.period_at(5)
    bench.request(LocatedSegment(period, period.non_tile_tracks[0], 5))
    assert bench.orders(1) == {(segment_index, 0): {None} for segment_index in (6, 7, 8)}


def test_nothing_is_ordered_past_the_end():
    bench = Bench(grid_video(10), horizon=5)
    bench.watch(8, VIEW)
    assert {segment_index for segment_index, _ in bench.orders(1)} == {9}


def test_the_view_is_read_at_the_players_own_level():
    bench = Bench()
    bench.watch(5, VIEW, high=1)
    orders = bench.orders(1)
    assert (orders[6, 1], orders.get((6, 2))) == (VIEW, None)
    bench = Bench()
    bench.watch(5, VIEW, high=2, low=1)
    orders = bench.orders(1)
    assert (orders[6, 2], orders.get((6, 0))) == (VIEW, None)


def test_a_player_that_skips_hidden_tiles_gets_none_of_them():
    bench = Bench()
    bench.watch(5, VIEW, high=0, low=None)
    assert bench.orders(1) == {(6, 0): VIEW}


def test_a_slow_segment_is_planned_from_its_first_part():
    bench = Bench()
    bench.watch(5, VIEW)
    bench.orders(1)
    bench.ask(6, {tile: 2 if tile == 0 else 0 for tile in range(12)})
    assert bench.orders(1)[7, 2] == {0, 14, 15}


def test_a_postloaded_tile_joins_the_view_and_counts_as_a_turn():
    bench = Bench()
    bench.watch(5, VIEW)
    bench.orders(0.5)
    bench.ask(5, {10: 2})
    assert bench.orders(0.1)[6, 2] == {10}
    assert (bench.video.counters.turn_requests, bench.video.counters.segments) == (1, 1)


def test_seeks_either_way_and_a_pause():
    bench = Bench()
    for segment_index in (5, 40, 20):
        bench.watch(segment_index, VIEW)
        assert bench.orders(1)[segment_index + 1, 2] == VIEW
    assert bench.orders(30) == {}
    bench.watch(21, {0})
    assert bench.orders(1)[22, 2] == {0}


def test_the_view_is_carried_into_a_period_of_another_layout():
    periods = f'<Period duration="PT5S">{grid(2, 1)}</Period><Period duration="PT5S">{grid(4, 1)}</Period>'
    bench = Bench(video_of(mpd(periods)))
    bench.watch(4, {1})
    assert bench.orders(1)[5, 2] == {2, 3}


def test_two_viewers_of_one_segment_share_the_prefetch():
    bench = Bench()
    bench.watch(5, VIEW, who="ann")
    bench.watch(5, VIEW, who="bob")
    orders = bench.orders(1)
    assert bench.video.counters.prefetches_issued == sum(map(len, orders.values()))


def test_a_lost_plan_is_made_again():
    bench = Bench()
    bench.watch(5, VIEW)
    (work,) = bench.engine.due(bench.now)
    bench.engine.on_plans(work, None, bench.now)
    assert bench.orders(0.1)[6, 2] == VIEW


def test_the_view_in_a_lost_plan_still_reaches_the_crowd():
    bench = Bench()
    bench.watch(5, VIEW)
    (work,) = bench.engine.due(bench.now)
    bench.engine.on_plans(work, None, bench.now)
    bench.orders(0.1)
    assert (list(bench.video.crowd.rows), bench.video.crowd.samples) == ([5], 1)


def test_viewers_beyond_the_limit_are_not_followed():
    bench = Bench(max_viewers=1)
    bench.watch(5, VIEW, who="ann")
    bench.watch(30, VIEW, who="bob")
    assert {segment_index for segment_index, _ in bench.orders(1)} == {6}


def test_a_short_seek_back_is_not_taken_for_postloading():
    bench = Bench()
    for segment_index in range(5, 9):
        bench.watch(segment_index, VIEW)
        bench.orders(1)
    bench.watch(6, {0, 1})
    assert bench.orders(1)[7, 2] == {0, 1}
    assert not bench.session.tiles.postloads


@pytest.mark.parametrize("view_first", [False, True])
def test_a_base_layer_and_the_view_have_cursors_of_their_own(view_first):
    bench = Bench()
    requests = [dict.fromkeys(ALL, 0), dict.fromkeys(VIEW, 2)]
    for qualities in reversed(requests) if view_first else requests:
        bench.ask(5, qualities)
    for segment_index in (6, 7, 8):
        bench.ask(segment_index, dict.fromkeys(ALL, 0))
    assert bench.orders(1) == {(9, 0): ALL, (6, 2): VIEW}
    assert bench.video.counters.turn_requests == 0


def test_the_crowd_is_indexed_by_what_plays_and_not_by_what_is_buffered():
    bench = Bench(predictor="auto", overfetch=0.5)
    for segment_index in range(10):
        bench.watch(segment_index, VIEW)
    for segment_index in range(10, 14):
        bench.orders(1)
        bench.watch(segment_index, VIEW)
    bench.orders(0.5)
    assert max(bench.video.crowd.rows) == 5


def test_a_hint_counts_from_the_first_request_and_without_tiles():
    bench = Bench(untiled_video(60), predictor="auto", overfetch=0.5)
    (period,) = bench.video.tiled.periods
    bench.request(LocatedSegment(period, period.tracks[1], 0))
    bench.engine.on_hints(bench.session, [LocatedSegment(period, period.tracks[3], 7)], bench.now)
    assert (7, 0) in bench.orders(0.01)


def test_a_track_is_followed_into_the_next_period():
    periods = f'<Period duration="PT4S">{untiled_sets()}</Period>' * 2
    bench = Bench(video_of(mpd(periods, "")), predictor="auto", overfetch=0.5)
    first, second = bench.video.tiled.periods
    bench.request(LocatedSegment(first, first.tracks[2], 1))
    bench.orders(1)
    assert bench.video.cache.entry(second, second.timing_track.first_segment_index, "", bench.now).held == 1 << 2


def test_no_tile_is_fetched_on_a_slight_chance_however_large_the_budget():
    bench = Bench(predictor="auto", overfetch=50)
    for segment_index in range(5, 9):
        bench.watch(segment_index, VIEW if segment_index > 5 else {9, 10, 15, 16})
        orders = bench.orders(1)
    assert VIEW <= orders[9, 2] < ALL
    assert min(bench.session.view_chances[tile] for tile in orders[9, 2]) >= 5


def test_segments_fetched_for_a_filling_buffer_do_not_use_up_the_budget_of_the_sound():
    bench = Bench(untiled_video(60), predictor="auto", horizon=5, overfetch=0.5)
    (period,) = bench.video.tiled.periods
    bench.engine.gate.budget.spend(10**8)
    bench.request(LocatedSegment(period, period.tracks[0], 0))
    assert (1, 0) in bench.orders(0.1)
