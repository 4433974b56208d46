"""--pass-posts: a licence server on the video's host."""

import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
import requests

from edge_app.settings import values
from tests.support.stack import only_nginx, running_edge

ANN = {"Cookie": "id=ann"}


class LicenceServer(BaseHTTPRequestHandler):
    """It is the access check too. Every reply says that it may be stored."""

    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def reply(self, status, body):
        self.send_response(status)
        for header in (("Content-Length", len(body)), ("Cache-Control", "max-age=60"), ("Content-Type", "video/mp4")):
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.reply(403 if self.path == "/check" and self.headers["Cookie"] != "id=ann" else 200, b"got")

    def do_POST(self):
        self.server.posted.append(self.path)
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.reply(200, f"{self.headers['Content-Type']} {self.headers['Cookie']} ".encode() + body)


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), LicenceServer) as own:
        own.url, own.posted = f"http://127.0.0.1:{own.server_port}", []
        threading.Thread(target=own.serve_forever, args=(0.05,), daemon=True).start()
        yield own
        own.shutdown()


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, server, tmp_path_factory):
    flags = [f"--access-check={server.url}/check", "--force-caching", f"--programs={request.param}"]
    pattern = r'--pass-posts=^/drm/\w{1,9}\.m4s$|^/keys/|^/a"b;\\'
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *only_nginx(server), pattern, *flags) as own:
        yield own


def test_each_post_gets_the_answer_to_its_own_body_and_nothing_is_stored(edge):
    url, headers = f"{edge.url}/drm/one.m4s?video=1", ANN | {"Content-Type": "a/b"}
    for body in (b"first", b"", bytes(256 * 1024)):
        for data in (body, iter([body])):
            reply = requests.post(url, data, headers=headers, timeout=20)
            assert (reply.status_code, reply.content == b"a/b id=ann " + body) == (200, True)
    assert reply.headers["Cache-Status"].endswith("; fwd=method")
    assert reply.headers["Access-Control-Allow-Origin"] == "*"
    assert requests.get(url, headers=ANN, timeout=20).content == b"got"
    assert requests.post(url, b"last", headers=headers, timeout=20).content.endswith(b"last")


@pytest.mark.parametrize(
    ("method", "target", "headers", "size", "status", "cause"),
    [
        ("POST", "/drm/one.m4s", {}, 1, 403, b""),
        ("POST", "/drm/oneXm4s", ANN, 1, 405, b"--pass-posts"),
        ("POST", "/upload?/keys/", ANN, 1, 405, b"--pass-posts"),
        ("POST", "/manifest.mpd", ANN, 1, 405, b"--pass-posts"),
        ("PUT", "/drm/one.m4s", ANN, 1, 405, b"--pass-posts"),
        ("POST", "/keys/../upload", ANN, 1, 400, b""),
        ("POST", "/keys/%2e%2e/upload", ANN, 1, 400, b""),
        ("POST", "/drm/one.m4s", ANN, 256 * 1024 + 1, 413, b"256 KiB"),
    ],
)
def test_what_is_refused_never_reaches_the_origin(edge, server, method, target, headers, size, status, cause):
    server.posted.clear()
    with closing(HTTPConnection(urlsplit(edge.url).netloc, timeout=20)) as link:
        link.request(method, target, bytes(size), headers)
        reply = link.getresponse()
        assert (reply.status, cause in reply.read(), server.posted) == (status, True, [])


def test_a_preflight_allows_a_post_only_where_it_is_passed(edge):
    replies = [requests.options(edge.url + path, timeout=20) for path in ("/keys/1", "/upload")]
    assert ["POST" in each.headers["Access-Control-Allow-Methods"] for each in replies] == [True, False]


@pytest.mark.parametrize("text", ["(", "*", "(?P<target>a)", "a\nb", "é", "a{99999999999}"])
def test_a_pattern_that_nginx_could_not_take_is_refused(text):
    with pytest.raises(ValueError, match="regular expression"):
        values.path_pattern(text)
