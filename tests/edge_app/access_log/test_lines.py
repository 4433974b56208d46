import pytest

from edge_app.access_log.lines import finished

START = "192.0.2.1 - - [24/Dec/2026:14:00:00 +0000]"
JWT = "eyJhbGciOiJIUzI1NiJ9.e30.c2ln"


def spooled(request="GET /a.m4s HTTP/1.1", referer="-", end="HIT 0.001 edge.example -"):
    return f'{START} "{request}" 200 13 "{referer}" "GPAC/2.2 (a; b)" {end}\n'


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ("GET /film/tile12_1920x1080_seg00012.m4s HTTP/2.0", "GET /film/tile12_1920x1080_seg00012.m4s HTTP/2.0"),
        ("GET /a.m4s?token=secret&CMCD=sid%3D%22a%22 HTTP/1.1", "GET /a.m4s?token=***&CMCD=*** HTTP/1.1"),
        ("HEAD /a.m4s?secret HTTP/1.0", "HEAD /a.m4s?*** HTTP/1.0"),
        (f"GET /{JWT}/a.m4s HTTP/1.1", "GET /***/a.m4s HTTP/1.1"),
        ("GET /exp=1~hmac=ab/a.m4s HTTP/1.1", "GET /***/a.m4s HTTP/1.1"),
        ("GET http://me:secret@edge.example/a HTTP/1.1", "GET http://***@edge.example/a HTTP/1.1"),
        ("GET /a b?token=two words HTTP/1.1", "GET /a b?token=*** HTTP/1.1"),
        ("GET /a?token=secret", "GET /a?token=***"),
        (r"\x16\x03\x01", r"\x16\x03\x01"),
        ("", ""),
    ],
)
def test_tokens_are_masked_however_the_request_is_spelt(asked, shown):
    assert finished(spooled(asked)) == spooled(shown, end="HIT 0.001 - edge.example")


def test_the_page_that_plays_may_have_a_token_too():
    assert '"https://page.example/watch?key=***"' in finished(spooled(referer="https://page.example/watch?key=secret"))


@pytest.mark.parametrize(
    ("end", "shown"),
    [
        ("MISS 0.082 a.example - : 0.081", "MISS 0.082 0.081 a.example"),
        ("STALE 0.300 a.example 0.000 : 0.100, 0.200", "STALE 0.300 0.200 a.example"),
        ("HIT 0.002 a.example 0.002", "HIT 0.002 - a.example"),
        ("MISS 0.001 a.example -", "- 0.001 - a.example"),
        ("- 0.000  -", "- 0.000 - -"),
    ],
)
def test_each_appended_field_is_one_word(end, shown):
    assert finished(spooled(end=end)) == spooled(end=shown)


def test_a_line_that_was_cut_anywhere_gives_away_no_token_and_spoils_only_its_successor():
    line = spooled("GET /a?token=secret HTTP/1.1")
    for length in range(len(line)):
        for damaged in (line[:length] + line, line[length:]):
            written = finished(damaged + spooled())
            assert "secret" not in written
            assert written.endswith(finished(spooled()))
