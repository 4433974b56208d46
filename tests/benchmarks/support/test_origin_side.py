from benchmarks.support.origin_side import Request, Transfer, judge


def test_a_hit_had_left_the_origin_before_it_was_asked_for():
    transfers = [
        Transfer("/early", 0.9, 100),
        Transfer("/early", 1.5, 100),
        Transfer("/late", 1.01, 100),
        Transfer("/lowest", 0.5, 100),
        Transfer("/failed", 0.5, 100),
        Transfer("/wasted", 0.5, 100),
    ]
    requests = [
        Request("/early", 1.0, 100, in_hit_rate=True),
        Request("/late", 1.0, 100, in_hit_rate=True),
        Request("/lowest", 1.0, 100, in_hit_rate=False),
        Request("/failed", 1.0, 100, in_hit_rate=True, failed=True),
    ]
    assert judge(requests, transfers) == {"hit_rate": 1 / 3, "overfetch": 1.0, "requests": 4, "failed_requests": 1}


def test_no_requests_give_no_ratios():
    result = judge([], [Transfer("/wasted", 0.5, 100)])
    assert (result["hit_rate"], result["overfetch"]) == (None, None)
