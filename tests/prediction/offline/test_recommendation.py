import pytest

from prediction.offline.recommendation import recommend


def rows(plain, *budgets):
    """A plain cache's overfetch and hit rate; then each budget with its own."""
    cells = [("none", None, *plain), *(("auto", *each) for each in budgets)]
    return [dict(zip(("predictor", "budget", "overfetch", "hit_rate"), row, strict=True)) for row in cells]


def test_the_budget_after_which_more_traffic_buys_little():
    advice = recommend(rows((0, 0), (0.1, 0.1, 0.88), (0.25, 0.24, 0.93), (0.5, 0.48, 0.956), (1, 0.9, 0.97)))
    assert advice["text"] == (
        "Use --overfetch 0.5: it gives a hit rate of 95.6% for 1.48 times the origin traffic of a plain cache, "
        "whose hit rate is 0.0%. --overfetch 0.25 gives a hit rate of 93.0% for 1.24 times the traffic. "
        "--overfetch 1 gives a hit rate of 97.0% for 1.90 times the traffic."
    )


def test_traffic_is_beside_that_of_a_plain_cache_whose_viewers_share_tiles():
    advice = recommend(rows((-0.8, 0.7), (0.5, -0.7, 0.98)))
    assert (advice["budget"], advice["origin_traffic"]) == (0.5, pytest.approx(1.5))
    assert "No higher budget was tried" in advice["text"]


@pytest.mark.parametrize(
    ("measured", "words"),
    [
        (rows((-0.5, 0.9), (0.5, -0.2, 0.91)), "--predictor none"),
        (rows((0, None), (0.5, 0.2, None)), "nothing to go by"),
    ],
)
def test_no_budget_is_recommended_without_a_gain(measured, words):
    advice = recommend(measured)
    assert (advice["budget"], words in advice["text"]) == (None, True)
