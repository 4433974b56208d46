"""The storing rules as a table, run by the njs of both builds of NGINX."""

import socket
from email.utils import formatdate
from importlib.resources import files

import pytest
import requests

from edge_app.nginx.build import NginxBuild
from host_system.processes import Child
from host_system.programs import find_program
from tests.support.skips import needed
from tests.support.stack import eventually, free_port

HARNESS = """
import storing from 'storing.js';
function ask(r) {
    const given = JSON.parse(r.requestText);
    const verdict = storing.decide(given.request, given.reply);
    verdict.isMisread = storing.isMisread(given.request, given.reply, verdict);
    verdict.mayServeStale = storing.mayServeStale(given.request, given.reply, given.age);
    r.return(200, JSON.stringify(verdict));
}
export default {ask};
"""
REQUEST = {"purpose": "play", "kindByName": "segment", "range": ""}
REPLY = {"status": 200, "kindByType": "segment", "length": 5000, "cacheControl": "", "vary": ""}
OF_REQUEST = {*REQUEST, "hasCookie", "hasCredentials", "forcesCaching", "isDiskFull", "hasSegmentSettings"}
OF_REQUEST |= {"isBlockingReload"}
LOOSENED = {"hasSegmentSettings": True, "cacheControl": "max-age=60"}
UNNAMED = {"kindByName": "other", "kindByType": "other"}
PLAYLIST = {"kindByName": "playlist", "kindByType": "untyped"}
MIB, FUTURE = 2**20, 2**31 - 1000


def date(seconds):
    return formatdate(seconds, usegmt=True)


@pytest.fixture(scope="module", params=["auto", "bundled"])
def verdict(request, tmp_path_factory):
    build, folder, port = (
        NginxBuild.of(find_program("nginx", request.param)),
        tmp_path_factory.mktemp("njs"),
        free_port(),
    )
    needed(build.has_njs, "libnginx-mod-http-js")
    (folder / "harness.js").write_text(HARNESS)
    uses = [use for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi") if f"http_{use}" not in build.left_out]
    (folder / "nginx.conf").write_text(f"""
        {f"load_module {build.njs_module};" if build.njs_module else ""}
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log off; {"".join(f"{use}_temp_path {use};" for use in uses)}
            js_path {files("nginx") / "njs"}; js_import harness.js;
            server {{ listen 127.0.0.1:{port}; location / {{ js_content harness.ask; }} }}
        }}""")

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def ask(facts, age=0):
        own = {name: value for name, value in facts.items() if name in OF_REQUEST}
        given = {"request": REQUEST | own, "reply": REPLY | facts, "age": age}
        return http.post(f"http://127.0.0.1:{port}/", json=given, timeout=20).json()

    with Child([build.program, "-p", f"{folder}/", "-c", "nginx.conf", "-e", "stderr"]), requests.Session() as http:
        http.trust_env = False
        eventually(is_listening)
        yield ask


@pytest.mark.parametrize(
    ("facts", "refusal"),
    [
        ({}, ""),
        ({"hasCookie": True}, ""),
        ({"hasCredentials": True}, "Authorization"),
        ({"setsCookie": True}, "Set-Cookie"),
        ({"isDiskFull": True}, "disk"),
        ({"length": 0}, "empty"),
        ({"status": 204}, "empty"),
        ({"status": 304, "length": 0}, ""),
        ({"cacheControl": "max-age=60,Private"}, "Cache-Control"),
        ({"cacheControl": "no-store"}, "Cache-Control"),
        ({"cacheControl": "no-cache, max-age=60"}, "Cache-Control"),
        ({"cacheControl": "max-age=0"}, "Cache-Control"),
        ({"cacheControl": "max-age=60, s-maxage=0"}, "Cache-Control"),
        ({"cacheControl": "max-age=soon"}, "Cache-Control"),
        ({"cacheControl": "max-age=-5"}, "Cache-Control"),
        ({"cacheControl": "max-age=60", "age": "60"}, "Age"),
        ({"cacheControl": "max-age=60", "age": "-1"}, "Age"),
        ({"age": "soon"}, ""),
        ({"expires": "0"}, "Expires"),
        ({"expires": date(FUTURE), "date": date(FUTURE)}, "Expires"),
        ({"vary": "Origin,*"}, "Vary"),
        ({"vary": "X-Forwarded-For"}, "Vary"),
        ({"vary": "x" * 128}, ""),
        ({"vary": "x" * 129}, "Vary"),
        ({"vary": "Cookie"}, ""),
        ({"vary": "Origin, COOKIE", "hasCookie": True}, "Vary"),
        ({"purpose": "document", "cacheControl": "max-age=9", "vary": "User-Agent"}, "Vary"),
        ({"purpose": "document", "cacheControl": "max-age=9", "vary": "Cookie", "kindByType": "manifest"}, ""),
        ({"purpose": "document"}, "Content-Type"),
        ({"kindByType": "manifest"}, "manifest"),
        ({"kindByType": "page"}, "Content-Type"),
        (PLAYLIST, "Content-Type"),
        (PLAYLIST | {"purpose": "prefetch"}, "Content-Type"),
        (PLAYLIST | {"cacheControl": "max-age=1"}, ""),
        (PLAYLIST | {"status": 304}, ""),
        (UNNAMED, "Content-Type"),
        (UNNAMED | {"purpose": "prefetch"}, ""),
        (UNNAMED | {"status": 206, "range": "bytes=0-9"}, ""),
        (UNNAMED | {"kindByType": "untyped", "length": 999}, "Content-Type"),
        (UNNAMED | {"kindByType": "untyped", "length": 1000}, ""),
        (UNNAMED | {"purpose": "hint"}, "Content-Type"),
        ({"kindByType": "playlist", "purpose": "hint"}, "manifest"),
        ({"kindByType": "playlist", "isBlockingReload": True}, "Content-Type"),
        ({"status": 206, "range": "bytes=0-15", "contentRange": "bytes 0-15/16", "purpose": "play"}, "key"),
        ({"purpose": "hint", "length": 32 * MIB + 1}, "large"),
        ({"kindByName": "key", "cacheControl": "max-age=9"}, "key"),
        ({"kindByType": "key", "cacheControl": "max-age=9"}, "key"),
        ({"length": 16}, "key"),
        ({"length": 16, "purpose": "prefetch"}, ""),
        (PLAYLIST | {"length": 0, "cacheControl": "max-age=9"}, ""),
        (UNNAMED | {"kindByType": "untyped", "forcesCaching": True, "hasCredentials": True}, "Authorization"),
        (LOOSENED, ""),
        (LOOSENED | PLAYLIST, "kind"),
        (LOOSENED | PLAYLIST | {"purpose": "document"}, ""),
        (LOOSENED | {"kindByType": "page"}, "kind"),
        (LOOSENED | UNNAMED, "kind"),
        (LOOSENED | UNNAMED | {"kindByType": "segment"}, ""),
        (LOOSENED | UNNAMED | {"kindByType": "untyped"}, "kind"),
        (LOOSENED | UNNAMED | {"status": 206, "range": "bytes=0-9"}, "kind"),
        (LOOSENED | UNNAMED | {"purpose": "prefetch"}, ""),
        (LOOSENED | UNNAMED | {"purpose": "hint"}, "kind"),
        (LOOSENED | UNNAMED | {"status": 304}, ""),
        ({"range": "bytes=0-9"}, "Range"),
        ({"status": 206}, "Range"),
        ({"length": 100 * MIB}, ""),
        ({"purpose": "open", "length": 32 * MIB}, ""),
        ({"purpose": "open", "length": 32 * MIB + 1}, "large"),
        ({"purpose": "peek", "length": 32 * MIB + 1}, "large"),
        ({"forcesCaching": True, "hasCredentials": True, "setsCookie": True, "cacheControl": "private"}, ""),
        ({"forcesCaching": True, "vary": "*", "expires": "0"}, ""),
        ({"forcesCaching": True, "length": 0}, "empty"),
        (PLAYLIST | {"forcesCaching": True, "cacheControl": "private"}, "Cache-Control"),
        ({"forcesCaching": True, "purpose": "document", "cacheControl": "private"}, "Cache-Control"),
    ],
)
def test_what_is_refused(verdict, facts, refusal):
    assert verdict(facts)["refusal"] == refusal


@pytest.mark.parametrize(
    ("first", "last", "purpose", "refusal"),
    [(5, 30, "play", "large"), (0, 30, "play", ""), (5, 29, "play", ""), (24, 30, "play", ""), (5, 30, "prefetch", "")],
)
def test_a_long_range_to_a_files_end_is_a_seek(verdict, first, last, purpose, refusal):
    span = f"{first * MIB}-{last * MIB - 1}"
    facts = {"status": 206, "range": f"bytes={span}", "contentRange": f"bytes {span}/{30 * MIB}"}
    assert verdict(facts | {"length": (last - first) * MIB, "purpose": purpose})["refusal"] == refusal


@pytest.mark.parametrize(
    ("facts", "lifetime", "is_misread"),
    [
        ({}, None, False),
        ({"age": "17"}, None, False),
        ({"cacheControl": "public, max-age=600, immutable"}, 600, False),
        ({"cacheControl": "MAX-AGE=0600"}, 600, False),
        ({"cacheControl": "max-age=99999999999"}, 999999999, False),
        ({"cacheControl": "max-age=600, s-maxage=30"}, 30, False),
        ({"cacheControl": "max-age=0,s-maxage=30"}, 30, True),
        ({"cacheControl": "max-age=600", "expires": date(FUTURE)}, 600, False),
        ({"cacheControl": "max-age=600", "expires": "0"}, 600, True),
        ({"expires": date(FUTURE + 90), "date": date(FUTURE)}, 90, False),
        ({"cacheControl": "max-age=600", "age": "540"}, 60, False),
        ({"cacheControl": "max-age=600", "age": "541"}, 59, True),
        ({"cacheControl": "max-age=600", "age": "1,900"}, 599, False),
        ({"cacheControl": "max-age=600", "age": "1", "purpose": "document"}, 599, True),
        ({"cacheControl": "max-age=600", "vary": "Origin, Accept-Encoding"}, 600, False),
        ({"cacheControl": "max-age=600", "vary": "Origin, User-Agent"}, 600, True),
        ({"cacheControl": "max-age=1", "forcesCaching": True}, None, False),
        ({"vary": "User-Agent", "forcesCaching": True}, None, False),
    ],
)
def test_how_long_a_reply_is_kept_and_whether_nginx_alone_would_see_that(verdict, facts, lifetime, is_misread):
    given = verdict(facts)
    assert (given["refusal"], given.get("lifetime"), given["isMisread"]) == ("", lifetime, is_misread)


def test_a_quoted_directive_is_none(verdict):
    assert verdict({"cacheControl": 'note="a, max-age=9", max-age=600'})["lifetime"] == 600


@pytest.mark.parametrize(
    ("facts", "age", "is_allowed"),
    [
        ({}, 10**6, True),
        ({"cacheControl": "max-age=10"}, 10**6, True),
        ({"cacheControl": "max-age=10, stale-if-error=60"}, 69, True),
        ({"cacheControl": "max-age=10, stale-if-error=60"}, 70, False),
        ({"cacheControl": "max-age=10, stale-if-error=0"}, 0, False),
        ({"cacheControl": "max-age=10, Must-Revalidate"}, 11, False),
        ({"cacheControl": "max-age=10, proxy-revalidate"}, 11, False),
        ({"cacheControl": "s-maxage=10"}, 11, False),
        ({"cacheControl": "s-maxage=10", "forcesCaching": True}, 11, True),
        (PLAYLIST | {"cacheControl": "s-maxage=10", "forcesCaching": True}, 11, False),
    ],
)
def test_what_may_stand_in_for_a_failing_origin(verdict, facts, age, is_allowed):
    assert verdict(facts, age)["mayServeStale"] == is_allowed
