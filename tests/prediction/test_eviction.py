"""The policy, on the simulator's cache, beside NGINX's least recently used."""

import random

from prediction.offline.filling_cache import FillingCache

SIZE = 200_000


def misses(requests, **options):
    cache, count = FillingCache(SIZE, **options), 0
    for second, key in enumerate(requests):
        if not cache.look_up(key):
            cache.store(key, 1000, second)
            count += 1
    return count


def zipf(count, first=0):
    return random.Random(1).choices(range(first, first + 2000), [1 / rank for rank in range(1, 2001)], k=count)


def ratio(requests):
    return misses(requests, keeps_history=True) / misses(requests)


def test_a_catalogue_ten_times_the_cache_takes_less_from_the_origin():
    assert (misses(zipf(10_000)), misses(zipf(10_000), keeps_history=True)) == (3902, 3403)


def test_live_segments_that_a_crowd_wanted_once_do_not_stay():
    live = [f"live {number // 6}" for number in range(15_000)]
    assert (
        ratio([key for number, each in enumerate(zipf(5000)) for key in (each, *live[3 * number : 3 * number + 3])]) < 1
    )


def test_a_catalogue_that_is_replaced_again_and_again_costs_no_more():
    assert ratio([key for turn in range(5) for key in zipf(2000, first=turn * 2000)]) < 1
