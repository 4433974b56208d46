import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_app.provisioning.patterns import MOST_STEPS, read_pattern


@pytest.mark.parametrize(
    "text",
    [
        r".*",
        r"^.*\.mpd$",
        r".*\.(mpd|m3u8|m4s|mp4)$",
        r".*\.mpd|.*\.m3u8",
        r"\.m4s$",
        r".*/video/.*",
        r"(.*)/hd/(.*)",
        r"^https?://[^/]+/m4d/provisioning-session-[^/]+/.*\.m4s",
        r"^/m4d/provisioning-session-[0-9a-f-]{36}/",
        r"^(?!.*\.mpd$).*",
        r"^/([^/]+/)*init\.mp4$",
        r"seg-\d+\.m4s",
    ],
)
def test_a_site_can_have_twenty_of_a_usual_pattern(text):
    assert read_pattern(text).steps < MOST_STEPS / 20


def test_a_site_can_have_a_few_patterns_with_two_wildcards():
    assert read_pattern(r"^.*/video/.*\.m4s$").steps < MOST_STEPS / 8


@pytest.mark.parametrize(
    "text",
    [
        r"(a+)+$",
        r"^(a|a)*$",
        r"^(a|aa)+$",
        r"^(a*)*b",
        r"^(\w+\s?)*$",
        r"^(.*/)*x",
        r"^(.*a){12}$",
        r"^.*a.*a.*a.*b",
        r"a*a*a*b",
        r"^(?=(a+)+b)",
        r"^.*a.*(?=a.*)b",
        r"^((?!.*x.*y).)*$",
        "^" + "a?" * 30 + "a" * 30,
        "^" + "(a|a)" * 30 + "b",
        "^a*" + "(|)" * 20 + "b",
        r"^((ab){100}){100}",
        "(" * 50 + "a" + "){2}" * 50,
        r"a{4000000000}",
    ],
)
def test_a_pattern_that_could_take_long_is_refused(text):
    with pytest.raises(ValueError, match="too long to match"):
        read_pattern(text)


@pytest.mark.parametrize(
    "text",
    ["", "(", r"(a)\1", "(?i)a", "(?i:a)", "(?<=a)b", "a*+", "(?>a)", r"a\Z", "[[:alpha:]]", "é", "a\nb", "(*CR)a"],
)
def test_what_matchers_would_read_differently_is_refused(text):
    with pytest.raises(ValueError, match=r"regular expression|ECMAScript|not supported"):
        read_pattern(text)


_PIECES = ["a", "b", "/", ".", r"\.", "[^/]", "[a-c]", r"\d", r"\W", "(a|b/)", "(ab)", "(.*|b)", "(?!a)", "^", "$", "|"]
_patterns = st.lists(st.tuples(st.sampled_from(_PIECES), st.sampled_from(["", "", "*", "+?", "?", "{2}"])), max_size=5)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(_patterns, st.lists(st.text("ab/.1", max_size=6), min_size=8, max_size=8))
def test_a_pattern_spelt_anew_matches_what_it_did(pieces, paths):
    text = "".join(map("".join, pieces))
    try:
        written = read_pattern(text).text
    except ValueError:
        return
    for path in paths:
        before, after = re.search(text, path), re.search(written, path)
        assert (before and before.span()) == (after and after.span())
