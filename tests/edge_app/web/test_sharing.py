import pytest

from edge_app.nginx.private_listener import Document
from edge_app.web.sharing import Copy, Likeness

ANN = {"X-Forwarded-For": "192.0.2.1", "User-Agent": "Quest"}
BOB = {"X-Forwarded-For": "192.0.2.2", "User-Agent": "Pico"}
ANNS_PHONE = ANN | {"User-Agent": "Phone"}
CAT = {"X-Forwarded-For": "192.0.2.3", "User-Agent": "Vive"}


def playlist(first, query="", headers=()):
    segments = "".join(f"#EXTINF:2.0,\n{number}.ts{query}\n" for number in range(first, first + 3))
    return Document(200, list(headers), f"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{first}\n{segments}".encode())


def is_shared(replies, viewer, seconds_later=1):
    """Whether the last of these replies, each with its viewer, may serve another."""
    likeness = Likeness()
    for document, owner in replies:
        likeness.note(document, owner, 0)
    return likeness.lets_share(Copy.of(*replies[-1]), viewer, seconds_later)


ALIKE = [(playlist(98), ANN), (playlist(98), BOB)]


@pytest.mark.parametrize(
    ("replies", "viewer", "expected"),
    [
        pytest.param([(playlist(1), ANN)], ANN, False, id="one reply shows nothing"),
        pytest.param([(playlist(1), ANN)] * 2, ANN, True, id="viewers who are alike"),
        pytest.param([(playlist(1), ANN)] * 9, BOB, False, id="one viewer shows nothing of others"),
        pytest.param([(playlist(1), ANN), (playlist(1), ANNS_PHONE)], BOB, False, id="one address"),
        pytest.param([(playlist(1), ANN), (playlist(1), ANNS_PHONE)], ANN | {"User-Agent": "TV"}, True, id="agents"),
        pytest.param(ALIKE, CAT, True, id="two viewers"),
        pytest.param(ALIKE, CAT | {"Referer": "https://page.example/"}, False, id="a header that neither sent"),
        pytest.param([(playlist(1, "?id=1"), ANN), (playlist(1, "?id=2"), BOB)], CAT, False, id="numbered viewers"),
        pytest.param([*ALIKE, (playlist(100), ANN)], CAT, True, id="an update"),
        pytest.param([*ALIKE, (playlist(100, "?id=1"), ANN)], CAT, False, id="an update with new wording"),
        pytest.param([*ALIKE, *[(playlist(99, "?id=1"), ANN)] * 2], CAT, False, id="new wording, and one viewer"),
        pytest.param([(playlist(1, headers=[("Cache-Control", "max-age=1")]), ANN)], BOB, True, id="a lifetime"),
        pytest.param([(playlist(1, headers=[("Cache-Control", "Public")]), ANN)], BOB, True, id="public"),
    ],
)
def test_a_copy_serves_only_those_for_whom_it_is_said_or_shown_to_be_the_same(replies, viewer, expected):
    assert is_shared(replies, viewer) == expected


def test_what_was_shown_is_forgotten():
    assert [is_shared(ALIKE, CAT, seconds) for seconds in (59, 61)] == [True, False]


def test_the_time_of_writing_is_no_difference():
    replies = [Document(200, [], b'<MPD publishTime="2026-01-01T00:00:0%dZ"/>' % second) for second in (1, 2)]
    assert is_shared(list(zip(replies, (ANN, BOB), strict=True)), CAT)


def test_a_header_that_may_hold_a_token_is_not_passed_on():
    document = playlist(1, headers=[("Content-Type", "audio/mpegurl"), ("Link", "<1.ts?token=ann>")])
    assert Copy.of(document, ANN).document.headers == [("Content-Type", "audio/mpegurl")]


def test_nobody_waits_for_a_reply_that_differs_by_viewer_or_fails_until_two_are_alike():
    likeness, seen = Likeness(), []
    for document in (*(playlist(1, f"?id={number}") for number in (1, 2, 3, 3)), Document(504, [], b"")):
        likeness.note(document, ANN, 0)
        seen.append(likeness.is_likely)
    assert seen == [True, True, False, True, False]
