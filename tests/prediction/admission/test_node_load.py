"""The window against a node whose CPU is the limit: each viewer who is followed adds to the queue there."""

import pytest

from prediction.admission.window import Window

STEP, ROUND_TRIP, TILE, RATE = 0.01, 0.08, 20_000, 50e6


def shares(load_at, seconds, origin_rate=RATE):
    """`load_at` gives the CPU that following everyone would take, in times the machine's. Gives a share each second."""
    window, queue, owed, found = Window(), 0.0, 0.0, []
    window.origin_rate = origin_rate
    for step in range(round(seconds / STEP)):
        now, share = step * STEP, window.share_of_viewers
        queue = min(2.0, max(0.0, queue + STEP * (share * load_at(now) - 1)))
        under_way = min(window.bytes, 3 * share * RATE * ROUND_TRIP)
        owed += max(under_way, TILE) * STEP / (ROUND_TRIP + queue)
        while owed >= TILE:
            owed -= TILE
            window.note(TILE, ROUND_TRIP, 0.005 + queue, under_way, 1.0, now)
        window.advance(STEP)
        if step % 100 == 0:
            found.append((share, queue))
    return found


@pytest.mark.parametrize("load", [1.5, 3])
def test_a_step_in_load_settles_at_the_share_that_fits_and_is_undone(load):
    found = shares(lambda time: load if 5 < time < 30 else 0.5, 45)
    assert [share for share, _ in found[:6]] == [1] * 6
    assert max(queue for _, queue in found[10:]) < 0.1
    assert all(0.75 / load < share < 1.3 / load for share, _ in found[18:30])
    assert [share for share, _ in found[36:]] == [1] * 9


def test_a_quiet_node_on_a_busy_machine_leaves_nobody_out():
    window = Window()
    window.origin_rate = 300_000
    for number in range(12):
        window.note(TILE, ROUND_TRIP, 0.3 if number else 0.005, window.bytes, 1.0, number)
    assert window.is_node_slow
    assert window.share_of_viewers == 1


def test_a_queue_on_the_link_leaves_nobody_out():
    window = Window()
    window.origin_rate = RATE
    for number in range(100):
        window.note(TILE, ROUND_TRIP + (number > 0), 0.005, window.bytes, 1.0, number / 100)
    assert window.bytes < TILE
    assert window.share_of_viewers == 1


def test_all_are_followed_again_if_those_who_were_left_in_have_gone():
    window = Window()
    window.origin_rate = RATE
    for number in range(100):
        window.note(TILE, ROUND_TRIP, float(number > 0), window.bytes, 1.0, number / 100)
    assert window.share_of_viewers < 0.1
    window.advance(6)
    assert window.share_of_viewers == 1
