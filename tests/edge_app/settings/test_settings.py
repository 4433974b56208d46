import gzip
import os

import pytest
from kombu import Connection
from redis.connection import parse_url

from edge_app.settings import values
from edge_app.settings.sources import as_texts, read_for_reloads, read_settings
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
        "drain_delay": "0.01ms",
        "redis_url": "redis://:a/b%2F%@host",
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
        ('origin = "http://a/v.mpd/"', "not of a manifest"),
        pytest.param("a." * 200_000 + "a = 1", "nested too deeply", id="long key"),
        ('ignore_query = ["a;b"]', "names of query arguments"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (file := tmp_path / "edge.toml").write_text(text)
    with pytest.raises(ViewaheadError, match=cause):
        read_settings({"config": file}, {})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("origin", "http://ann:hunter2@example.com"),
        ("origin", "https://bucket.example/videos?sig=hunter2"),
        ("access_check", "http://check.example/?key=hunter2"),
        ("pass_headers", "X-Secret: hunter2"),
        ("pass_headers", "X-Secret:hunter2"),
        ("redis_url", "redis://:hunter2"),
        ("redis_url", "redis://:hunter2@host:99999"),
        ("redis_url", "redis://:hunter2@[1.2]"),
        ("redis_url", "redis://:hunter2@host/first"),
    ],
)
def test_a_password_is_not_repeated_in_an_error(name, text):
    with pytest.raises(ViewaheadError) as caught:
        read_settings({name: text}, {})
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("password", ["plain", "12/4", "a/b+c=", "a#b", "a?b=c", "a@b", "a;b", "[a]", "a:b", "100%"])
def test_both_clients_of_redis_read_a_password_as_it_was_written(password):
    url = values.redis_url(f"rediss://ann:{password}@[::1]:7000/2?ssl_ca_certs=/a@b.pem")
    expected = {"username": "ann", "password": password, "host": "::1", "port": 7000, "ssl_ca_certs": "/a@b.pem"}
    assert parse_url(url).items() >= expected.items()
    celery = Connection(url)
    assert (celery.password, celery.hostname, celery.port) == (password, "::1", 7000)


@pytest.mark.parametrize("url", ["redis://host", "redis://:a%2Fb@host:1/0", "rediss://host/?ssl_ca_certs=/ca.pem"])
def test_a_redis_url_that_is_in_order_stays_as_it_is(url):
    assert values.redis_url(url) == url


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("Straße.example", "xn--strae-oqa.example"),
        ("βόλος.example", "xn--nxasmm1c.example"),
        ("example.ΒΌΛΟΣ", "example.xn--nxasmq6b"),
        ("my_cdn.bu\u0308cher\u3002example", "my_cdn.xn--bcher-kva.example"),
    ],
)
def test_an_international_name_is_spelt_as_browsers_spell_it(written, sent):
    assert values.site_host(f"*.{written}") == f"*.{sent}"
    assert str(values.origin(f"http://{written}:81/a")) == f"http://{sent}:81/a"
    assert values.host_name(f"{written}:81") == f"{sent}:81"


def test_a_closing_dot_is_for_the_name_server_and_not_for_tls():
    origin = values.origin("https://media.example./")
    assert (origin.endpoint.host, origin.tls_name) == ("media.example.", "media.example")


def test_an_endless_file_is_not_read_to_its_end(tmp_path):
    (packed := tmp_path / "edge.toml").write_bytes(gzip.compress(b" " * 2**22))
    for file in (packed, "/dev/zero"):
        with pytest.raises(ViewaheadError, match="too large"):
            read_settings({"config": file}, {})


def test_a_reload_keeps_what_a_pipe_said_and_waits_for_no_new_one(tmp_path):
    reader, writer = os.pipe()
    os.write(writer, b"horizon = 2")
    os.close(writer)
    first, read_again = read_for_reloads({"config": f"/dev/fd/{reader}"}, {})
    assert (first.horizon, read_again().horizon) == (2, 2)
    os.close(reader)

    (file := tmp_path / "edge.toml").touch()
    _, read_again = read_for_reloads({"config": file}, {})
    file.unlink()
    os.mkfifo(file)
    with pytest.raises(ViewaheadError, match="not a regular file"):
        read_again()
