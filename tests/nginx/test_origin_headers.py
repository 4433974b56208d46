"""--origin-host, --origin-header and --pass-headers."""

import json
import ssl

import psutil
import pytest

from edge_app.settings.sources import as_texts, read_settings
from host_system.errors import ViewaheadError
from tests.support.manifests import grid_mpd
from tests.support.stack import ScriptedOrigin, Site, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse

SECRET = 'hush-hush, "$host" ${x} \\n \'; } #\\'
FIXED = [f"X-CDN: {SECRET}", "user-agent: edge"]


@pytest.fixture(scope="module")
def named_edge(origin, tmp_path_factory):
    flags = [f"--origin={origin.url}", "--origin-host=videos.example", "--pass-headers=X-Pass", "--predictor=same"]
    flags += [f"--origin-header={header}" for header in FIXED]
    with running_edge(tmp_path_factory.mktemp("named") / "state", *flags) as edge:
        yield edge


@pytest.fixture
def named(origin, named_edge):
    return Site(origin, named_edge)


def test_every_request_has_the_name_and_the_headers_and_nobody_else_sees_them(named):
    served = named.open(
        grid_mpd(30).replace("<Period>", f"<Period><BaseURL>http://videos.example{named.folder}</BaseURL>")
    )
    assert f"<BaseURL>{named.folder}</BaseURL>" in served.text
    named.serve("old", OriginResponse(302, b"", (("Location", f"http://videos.example{named.folder}new"),)))
    assert named.get("old").headers["Location"] == f"{named.folder}new"
    named.watch(5, {8, 9}, X_CDN="mine")
    named.await_prefetch("t8-q2-6.m4s")
    calls = [call.headers for call in named.origin.calls if call.path.startswith(named.folder)]
    assert {(each["host"], each["x-cdn"], each["user-agent"]) for each in calls} == {("videos.example", SECRET, "edge")}
    shown = [json.dumps(named.edge.stats()), *(log.read_text() for log in (named.edge.state_dir / "logs").iterdir())]
    shown += [" ".join(child.cmdline()) for child in psutil.Process(named.edge.child.pid).children(recursive=True)]
    assert not [text for text in shown if "hush-hush" in text]


@pytest.mark.parametrize("name", ["a.m4s", "a.mpd"])
def test_a_passed_header_is_a_credential(named, name):
    headers = (("Cache-Control", "max-age=60"),)
    named.serve(
        "a",
        lambda call: OriginResponse(200, f"{call.headers.get('x-pass')} {call.headers.get('x-no')}".encode(), headers),
    )
    seen = [named.get(name, X_Pass=value, X_No="1").text for value in ("0", None, "ann", None)]
    assert seen == ["0 None", "None None", "ann None", "None None"]
    assert len(named.asked()) == 3


def test_another_name_has_other_bytes(origin, tmp_path):
    origin.script["/by-host"] = lambda call: OriginResponse(200, call.headers["host"].encode())
    for name in ("a.example", "b.example"):
        with running_edge(tmp_path, *only_nginx(origin), f"--origin-host={name}") as edge:
            assert Site(origin, edge).http.get(f"{edge.url}/by-host.m4s").text == name


def test_the_name_is_that_of_tls_too_for_serve_and_doctor(certificate, start_edge, command, tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate.cert, certificate.key)
    names = []
    context.sni_callback = lambda _link, name, _context: names.append(name)
    with ScriptedOrigin(ssl=context) as origin:
        flags = [f"--origin={origin.url}", "--origin-host=localhost", f"--origin-ca={certificate.cert}"]
        site = Site(origin, start_edge(*flags, f"--origin-header={FIXED[0]}"))
        answers = {("GET", SECRET): OriginResponse(200, b"tile")}
        site.serve("", lambda call: answers.get((call.method, call.headers.get("x-cdn")), OriginResponse(403)))
        site.open(grid_mpd().replace("<Period>", f"<Period><BaseURL>https://localhost{site.folder}</BaseURL>"))
        flags += ["--listen=0", "--admin-listen=0", f"--state-dir={tmp_path}", f"--manifest={site.folder}manifest.mpd"]
        outcome = command("doctor", *flags, f"--origin-header={FIXED[0]}")
        assert (outcome.status, "hush" in outcome.out) == (0, False)
        assert "answers 403" in command("doctor", *flags).out
    assert set(names) == {"localhost"}


def test_headers_are_the_same_from_each_source(tmp_path):
    (file := tmp_path / "edge.toml").write_text(f"origin_header = {json.dumps(FIXED)}")
    flagged = read_settings({"origin_header": FIXED}, {})
    assert [str(header) for header in flagged.origin_header] == FIXED
    assert flagged == read_settings({"config": file}, {}) == read_settings(as_texts(flagged), {})
    assert flagged == read_settings({}, {"VIEWAHEAD_ORIGIN_HEADER": "\n".join(FIXED)})
    assert "hush" not in repr(flagged)


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        (["hush"], "Name: value"),
        (["X: hush\rY: 1"], "printable"),
        (["Host: hush"], "--origin-host"),
        (["Range: hush"], "sets itself"),
        (["X: hush", "x: hush"], "twice"),
    ],
)
def test_a_bad_header_is_refused_without_being_shown(headers, cause):
    with pytest.raises(ViewaheadError, match=cause) as refusal:
        read_settings({"origin_header": headers}, {})
    assert "hush" not in str(refusal.value)
