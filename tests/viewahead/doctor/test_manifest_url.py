import pytest

from edge_app.settings.sources import read_settings
from host_system.errors import ViewaheadError
from tests.support.sites import write_config
from viewahead.doctor.manifest_url import locate

LONE = read_settings({"origin": "https://media.example/videos", "backup_origins": "http://spare.example/v"}, {})


@pytest.fixture
def several(tmp_path):
    sites = [
        {"host": "*.sport.example", "origin": "http://one.example"},
        {"host": "live.sport.example", "origin": "http://two.example/live"},
    ]
    write_config(tmp_path / "edge.toml", *sites)
    return read_settings({"config": tmp_path / "edge.toml"}, {})


@pytest.mark.parametrize(
    ("url", "target"),
    [
        ("a/m.mpd", "/a/m.mpd"),
        ("/videos/m.mpd?token=a%2Fb", "/videos/m.mpd?token=a%2Fb"),
        ("https://media.example/videos/a/m.mpd#VR", "/a/m.mpd"),
        ("HTTPS://Media.Example:443/videos/a/m.mpd", "/a/m.mpd"),
        ("http://spare.example/v/a/m.mpd", "/a/m.mpd"),
        ("http://edge.example:8080/a/m.mpd", "/a/m.mpd"),
        (" my café/m.mpd\n", "/my%20caf%C3%A9/m.mpd"),
    ],
)
def test_a_url_at_the_edge_or_at_the_origin(url, target):
    assert locate(url, LONE)[1] == target


def test_a_url_with_an_international_name():
    settings = read_settings({"origin": "http://straße.example/videos"}, {})
    assert locate("http://straße.example/videos/m.mpd", settings)[1] == "/m.mpd"


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https://media.example/videos2/m.mpd", "not under https://media.example/videos/"),
        ("ftp://media.example/m.mpd", "must be an http or https URL"),
        ("http://[broken/m.mpd", "must be an http or https URL"),
        ("http://edge.example:port/m.mpd", "must be an http or https URL"),
    ],
)
def test_a_url_that_the_edge_cannot_serve(url, cause):
    with pytest.raises(ViewaheadError, match=cause):
        locate(url, LONE)


@pytest.mark.parametrize(
    ("url", "origin"),
    [
        ("https://a.b.sport.example/m.mpd", "http://one.example"),
        ("http://live.sport.example.:8080/m.mpd", "http://two.example/live"),
        ("http://two.example/live/m.mpd", "http://two.example/live"),
    ],
)
def test_the_host_chooses_the_site(several, url, origin):
    settings, target = locate(url, several)
    assert (str(settings.origin), target) == (origin, "/m.mpd")


@pytest.mark.parametrize(("url", "cause"), [("http://sport.example/m.mpd", "refuses it"), ("m.mpd", "whole URL")])
def test_a_url_of_no_site(several, url, cause):
    with pytest.raises(ViewaheadError, match=cause):
        locate(url, several)
