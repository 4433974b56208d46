import json

import pytest

from edge_app.node import Node
from edge_app.settings.routing import site_of
from edge_app.settings.sources import as_texts, from_texts, read_settings
from edge_app.supervisor import preflight
from host_system.errors import ViewaheadError

A, B = '[[site]]\nhost = "a.example"\n', '[[site]]\nhost = "b.example"\n'
ORIGIN = 'origin = "http://127.0.0.1:9001"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **flags):
        (file := tmp_path / "edge.toml").write_text(text)
        return read_settings({"config": file, **flags}, {})

    return read


def sites_of(settings):
    return {site.site: site for site in Node(settings, "secret").sites()}


def test_a_site_inherits_what_it_leaves_out_and_can_unset_it(read, tmp_path):
    top = ORIGIN + 'horizon = 2\norigin_header = ["X-Key: 1"]\n'
    settings = read(top + A + B + 'overfetch = 0.25\norigin_header = []\nrecord = "b.jsonl"', overfetch="3")
    a, b = (site.settings for site in sites_of(settings).values())
    assert (a.horizon, a.overfetch, str(a.origin_header[0]), a.record) == (2, 3, "X-Key: 1", None)
    assert (b.horizon, b.overfetch, b.origin_header, b.record) == (2, 0.25, None, tmp_path / "b.jsonl")
    assert from_texts(json.loads(json.dumps(as_texts(settings)))) == settings


def test_backups_go_with_their_origin(read):
    sites = sites_of(read(ORIGIN + 'backup_origins = ["http://spare"]\n' + A + B + 'origin = "http://b"'))
    assert [[str(each) for each in site.origin.backups] for site in sites.values()] == [["http://spare"], []]


@pytest.mark.parametrize(
    ("outer", "own", "is_sent"),
    [
        ("https://one/films", "https://two/films", False),
        ("https://one/films", "https://one:8443/films", False),
        ("https://one/films", "http://one:443/films", False),
        ("https://one/films", "https://one/sport", True),
        ("", "https://two/films", True),
    ],
)
def test_an_origins_headers_go_to_no_other_server(read, outer, own, is_sent):
    settings = read(f'origin = "{outer}"\n{A}origin = "{own}"', origin_header=["X-Key: 1"])
    assert bool(sites_of(settings)["a.example"].settings.origin_header) == is_sent


def test_a_site_has_nothing_of_the_others(read):
    a, b = sites_of(read(ORIGIN + A + B + 'origin_header = ["X-Key: hunter2"]')).values()
    assert "hunter2" not in str(as_texts(a.settings))
    assert a.name == b.name
    assert from_texts(json.loads(json.dumps(as_texts(a.settings)))) == a.settings
    for name in ("namespace", "videos", "inbox", "request_log", "history_file"):
        assert getattr(a, name) != getattr(b, name)
    assert a.key("warm") != b.key("warm")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (ORIGIN, [""]),
        (A + ORIGIN, ["a.example"]),
        (ORIGIN + A + ORIGIN, ["", "a.example"]),
        (ORIGIN + A + ORIGIN + B, ["a.example", "b.example"]),
        (ORIGIN + A + '[[site]]\nhost = "*"', ["a.example", ""]),
    ],
)
def test_other_hosts_get_the_outer_origin_unless_a_site_inherits_it(read, text, names):
    assert list(sites_of(read(text))) == names


@pytest.mark.parametrize(
    ("outer", "own", "is_served"),
    [
        ('origin = "http://one/films"', 'origin = "http://one/films"', False),
        ('origin = "http://one"', 'origin = "HTTPS://One.:443/films/"', False),
        ('origin = "http://one/%66ilms/new"', 'origin = "http://one/films"', False),
        ('origin = "http://localhost:9000"', 'origin = "http://127.0.0.1:9000"', False),
        ('origin = "http://192.0.2.1"\norigin_host = "one"', 'origin = "http://one"\norigin_host = ""', False),
        ('origin = "http://two"\nbackup_origins = ["http://one"]', 'origin = "http://one"', False),
        ('origin = "http://one"\naccess_check = "http://other"', 'origin = "http://one"', False),
        ('origin = "http://one"\naccess_check = "http://check"', 'origin = "http://one"', True),
        ('origin = "http://one/films-free"', 'origin = "http://one/films"', True),
        ('origin = "http://one:9000"', 'origin = "http://one"', True),
        ('origin = "http://two"', 'origin = "http://one"', True),
    ],
)
def test_another_host_is_no_way_round_a_sites_access_check(read, outer, own, is_served):
    assert ("" in sites_of(read(f'{outer}\n{A}{own}\naccess_check = "http://check"'))) == is_served


@pytest.mark.parametrize(
    ("written", "hosts"),
    [
        ('"Videos.Example."', ("videos.example",)),
        ('"bücher.example"', ("xn--bcher-kva.example",)),
        ('["a.example", "*.a.example", "A.example"]', ("a.example", "*.a.example")),
        ('["192.0.2.1", "2001:DB8:0::1"]', ("192.0.2.1", "[2001:db8::1]")),
    ],
)
def test_hosts_are_read_as_requests_spell_them(read, written, hosts):
    assert read(f"[[site]]\nhost = {written}").sites[0].hosts == hosts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (A + B + '[[site]]\nhost = "A.example."', "sites 1 and 3 both have the host a.example"),
        (A + "[[site]]\n" + ORIGIN, "site 2 needs the name that players ask for"),
        ("[[site]]\nhost = 5", "site 1 needs the name"),
        ("[[site]]\nhost = []", "site 1 needs the name"),
        ('[[site]]\nhost = "a.example:8080"', "without a scheme, a port or a path, not 'a.example:8080'"),
        ('[[site]]\nhost = "a; b"', "host must be a name such as"),
        ('[[site]]\nhost = "a..example"', "host must be a name such as"),
        ('[[site]]\nhost = "~^a"', "host must be a name such as"),
        ('[site]\nhost = "a.example"', "in double brackets"),
        ('[[sites]]\nhost = "a.example"', r"or in a \[\[site\]\], not under \[sites\]"),
        ('host = "a.example"', r"it belongs in a \[\[site\]\]"),
        (A + 'cache_size = "1g"', "site a.example: cache_size is set for the whole node"),
        (A + "version = 1", "version belongs above"),
        (A + "overfech = 1", "site a.example: 'overfech' is not a setting; is 'overfetch' meant"),
        (A + "horizon = 0", "site a.example: horizon must be a whole number"),
        (A + 'tls_cert = "a.pem"', "site a.example: tls_cert and tls_key go together"),
        (A + 'backup_origins = "http://1,http://2,http://3,http://4,http://5"', "at most 4 URLs"),
        (A + ORIGIN + B, "site b.example: no origin is set"),
        (A + ORIGIN + "access_scope = 2", "site a.example: access_scope checks nothing without access_check"),
        (A + ORIGIN + 'backup_origins = "https://192.0.2.1"', "call the backup origin 192.0.2.1 by a name"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(ViewaheadError, match=cause):
        preflight.check(read(text))


def test_one_listener_cannot_speak_tls_for_some_sites_only(read, certificate):
    text = ORIGIN + A + f'tls_cert = "{certificate.cert}"\ntls_key = "{certificate.key}"\n' + B
    with pytest.raises(ViewaheadError, match=r"site a\.example has a certificate and site b\.example has none"):
        preflight.check(read(text))


@pytest.mark.parametrize(
    "path", ["concerts", "/a//b/", "//", "/a/../b", "/a b/", "/%61/", "/é/", "/_viewahead/", "/a;b", "/$a", "/a" * 101]
)
def test_a_path_has_one_spelling(read, path):
    with pytest.raises(ViewaheadError, match="site 1: path must be"):
        read(f'{ORIGIN}{A}path = "{path}"')


def test_a_host_has_each_path_once(read):
    with pytest.raises(ViewaheadError, match=r"both have the host a\.example and the path /a/"):
        read(f'{ORIGIN}{A}path = "/a"\n{A}path = "/a/"')


def test_sites_that_differ_in_path_share_no_file_or_key(read):
    settings = read(
        ORIGIN + A + "".join(f'{A}path = "{path}"\n' for path in ("/a/b", "/a-b")) + '[[site]]\npath = "/a"'
    )
    sites = sites_of(settings)
    assert list(sites) == ["a.example", "a.example/a/b/", "a.example/a-b/", "/a/"]
    assert len({site.namespace for site in sites.values()}) == 4
    assert len({site.videos for site in sites.values()}) == 4
    assert {site.videos.parent for site in sites.values()} == {settings.folder}
    for each in (settings, sites["/a/"].settings):
        assert from_texts(json.loads(json.dumps(as_texts(each)))) == each


@pytest.mark.parametrize(
    ("host", "path", "name"),
    [
        ("a.example", "/x/y/1", "*.example/x/y/"),
        ("a.example", "/x/1", "a.example/x/"),
        ("a.example", "/xy/1", "a.example"),
        ("a.example", "/z/1", "/z/"),
        ("b.example", "/x/1", "/x/"),
        ("b.example", "/x", None),
    ],
)
def test_the_longest_path_wins_and_then_the_closest_host(read, host, path, name):
    tables = [("*", "/x"), ("*", "/z"), ("a.example", "/"), ("a.example", "/x"), ("*.example", "/x/y")]
    settings = read(ORIGIN + "".join(f'[[site]]\nhost = "{own}"\npath = "{start}"\n' for own, start in tables))
    site = site_of(host, path, settings.served_sites)
    assert (site and site.name) == name
