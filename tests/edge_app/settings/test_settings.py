import pytest

from edge_app.settings.sources import as_texts, read_settings
from host_system.errors import ViewaheadError


def test_flags_come_before_variables_and_variables_before_the_file(tmp_path):
    (file := tmp_path / "edge.toml").write_text(
        'horizon = 2\noverfetch = 0.1\ncache-size = "2 GiB"\nstate_dir = "here"'
    )
    settings = read_settings({"config": file, "horizon": "4"}, {"VIEWAHEAD_HORIZON": "3", "VIEWAHEAD_OVERFETCH": "0.2"})
    assert (settings.horizon, settings.overfetch, settings.cache_size) == (4, 0.2, 2**31)
    assert settings.state_dir == tmp_path / "here"


def test_settings_reach_child_processes_unchanged():
    flags = {
        "origin": "HTTPS://Bücher.example:8443/a b/",
        "listen": "[::1]:80",
        "ignore_query": "a, b",
        "force_caching": True,
    }
    settings = read_settings(flags, {})
    assert str(settings.origin) == "https://xn--bcher-kva.example:8443/a%20b"
    assert read_settings(as_texts(settings), {}) == settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (file := tmp_path / "edge.toml").write_text("version = 1\r\nhorizon = 2\r\n", encoding, newline="")
    assert read_settings({"config": file}, {}).horizon == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("horizn = 2", "is 'horizon' meant"),
        ("horizon = 0", "horizon must be a whole number from 1"),
        ("horizon = true", "whole number"),
        ("overfetch = nan", "a number from 0"),
        ("horizon = ", "not valid TOML"),
        ("[serve]\nhorizon = 2", "top of the file"),
        ("version = 2", "reads version 1"),
        ('origin = "example.com"', "http:// or https://"),
        ('origin = "http://a;b/"', "http:// or https://"),
        ('origin = "http://a/v.mpd"', "not of a manifest"),
        ('ignore_query = ["a;b"]', "names of query arguments"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (file := tmp_path / "edge.toml").write_text(text)
    with pytest.raises(ViewaheadError, match=cause):
        read_settings({"config": file}, {})


def test_a_password_is_not_repeated_in_an_error():
    with pytest.raises(ViewaheadError) as caught:
        read_settings({"origin": "http://ann:hunter2@example.com"}, {})
    assert "hunter2" not in str(caught.value)
