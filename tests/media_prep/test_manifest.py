import pytest

from media_prep.manifest import iso_duration


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "PT0S"), (10, "PT10S"), (3.5, "PT3.500S"), (1.001, "PT1.001S"), (103 / 30, "PT3.433S"), (2 / 3, "PT0.666S")],
)
def test_a_duration_has_the_three_decimals_that_gpac_expects(seconds, text):
    assert iso_duration(seconds) == text
