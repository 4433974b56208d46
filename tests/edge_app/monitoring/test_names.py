import pytest

from edge_app.monitoring.names import readable_name


@pytest.mark.parametrize(
    ("part", "shown"),
    [
        ("K%C3%B6ln%20Konzert", "Köln Konzert"),
        ("K%F6ln", "K%F6ln"),
        ("a%2Fb%0A%E2%80%AE", "a%2Fb%0A%E2%80%AE"),
        ("100%", "100%"),
        ("9e107d9d372bb6826bd81d3542a419d6", "9e10…19d6"),
        ("9e107d9d372bb6826bd81d3542a419d6.mpd", "9e10…19d6.mpd"),
        ("9e107d9d372bb6826bd8", "9e…d8"),
        ("DS00Spx1CV902MCtPj5WknGlR102V5HFkDe", "DS00…FkDe"),
        ("exp=1700000000~hmac=9e107d9d372bb6826bd81d3542a419d6", "***"),
        ("token%3Dshort", "***"),
        ("eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhbm4ifQ.c2lnbmF0dXJl", "***"),
        ("eyJhbGciOiJIUzI1NiJ9", "***"),
    ],
)
def test_a_part_of_a_path_as_it_is_shown(part, shown):
    assert readable_name(f"/films/{part}/manifest.mpd") == f"/films/{shown}/manifest.mpd"
