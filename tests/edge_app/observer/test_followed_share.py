from itertools import count

from edge_app.observer.followed_share import FollowedShare

LINES = "".join(f"{kind}\t1.0\t10.0.0.{number} player\n" for number in range(200) for kind in "sw")


def follow(followed, start, seconds, capacity):
    """An observer that has time for this share of the viewers. Gives the share at each moment."""
    shares = []
    for tick in range(seconds * 100):
        followed.advance(start + tick / 100, is_behind=followed.share > capacity)
        shares.append(followed.share)
    return shares


def test_the_share_settles_under_what_there_is_time_for_and_comes_back():
    followed = FollowedShare(lambda: 0)
    settled = follow(followed, 10, 20, 0.4)[200:]
    assert 0.25 < min(settled) < max(settled) < 0.45
    assert follow(followed, 30, 10, 1)[-1] == 1


def test_a_stall_and_its_burst_leave_nobody_out():
    followed = FollowedShare(lambda: 0)
    follow(followed, 10, 1, 1)
    for clock, is_behind in ((14, True), (14.1, True), (14.2, False), (14.3, False)):
        followed.advance(clock, is_behind=is_behind)
        assert followed.of(LINES) == LINES


def test_the_same_clients_are_left_out_first_and_no_prefetch_is():
    followed, kept = FollowedShare(lambda: 0), []
    for followed.share in (0.6, 0.3):
        kept.append(set(followed.of(LINES).splitlines()))
    assert kept[1] < kept[0]
    assert [sum(line[0] == "w" for line in each) for each in kept] == [200, 200]
    assert [round(len(each) / 200 - 1, 1) for each in kept] == [0.6, 0.3]


def test_a_quiet_node_on_a_busy_machine_follows_everyone():
    followed = FollowedShare(count().__next__)
    for second in range(10, 20):
        assert followed.of(LINES) == LINES
        followed.advance(second, is_behind=False)


def test_waiting_for_a_core_leaves_viewers_out_until_it_is_over():
    queued, shares = 0.0, []
    followed = FollowedShare(lambda: queued)
    for tick in range(4000):
        queued += followed.share * {0: 0.2, 1: 0.9}.get(tick // 1000, 0) / 100
        followed.of("s\tclient\n" * 50)
        followed.advance(10 + tick / 100, is_behind=False)
        shares.append(followed.share)
    assert set(shares[:1000]) == {1}
    assert 0.08 < min(shares[1300:2000]) < max(shares[1300:2000]) < 0.16
    assert shares[-1] == 1
