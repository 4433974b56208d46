"""Segments that arrive chunk by chunk, on both builds of NGINX. The origin sends each chunk when the test says so."""

import http.client
import socket
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest

from tests.support.stack import eventually, running_edge

PATIENCE = 10  # seconds
HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: video/mp4\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n"


@pytest.fixture(scope="module")
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(PATIENCE)
        yield listening


@pytest.fixture(scope="module", params=["auto", "bundled"])
def edge(request, listener, tmp_path_factory):
    flags = (f"--origin=http://127.0.0.1:{listener.getsockname()[1]}", f"--programs={request.param}")
    with running_edge(tmp_path_factory.mktemp("edge") / "state", *flags, "--predictor=same") as running:
        yield running


class Segment:
    """One segment's viewers, and the origin's side of their fetches."""

    def __init__(self, listener, edge, path, held):
        self.listener, self.edge, self.path, self.held = listener, edge, path, held

    def ask(self):
        viewer = http.client.HTTPConnection(urlsplit(self.edge.url).netloc, timeout=PATIENCE)
        self.held.enter_context(closing(viewer)).request("GET", self.path)
        return viewer

    def accept_fetch(self):
        """Answers with the headers. Connections that ask for anything else are the edge's checks."""
        while True:
            fetch = self.held.enter_context(self.listener.accept()[0])
            fetch.settimeout(PATIENCE)
            if self.path.encode() in fetch.recv(4096):
                fetch.sendall(HEAD)
                return fetch
            fetch.close()

    def await_stored(self):
        files = "cache/*/" + "?" * 32
        eventually(lambda: any(self.path.encode() in file.read_bytes() for file in self.edge.state_dir.glob(files)))


@pytest.fixture
def segment(listener, edge, request):
    with ExitStack() as held:
        yield Segment(listener, edge, f"/{request.function.__name__}.m4s", held)


def send(fetch, chunk):
    """An empty chunk ends the reply."""
    fetch.sendall(b"%x\r\n%s\r\n" % (len(chunk), chunk))


def test_each_chunk_arrives_before_the_next_is_made(segment):
    viewer, fetch = segment.ask(), segment.accept_fetch()
    reply = viewer.getresponse()
    chunks = [bytes([number]) * size for number, size in enumerate((1, 200, 1400, 20_000, 7, 40_000, 90))]
    for chunk in chunks:
        send(fetch, chunk)
        assert reply.read(len(chunk)) == chunk
    send(fetch, b"")
    assert reply.read() == b""
    segment.await_stored()
    hit = segment.ask().getresponse()
    assert (hit.headers["X-Cache"], hit.read()) == ("HIT", b"".join(chunks))


def test_later_viewers_do_not_wait_for_the_first_fetch_to_end(segment):
    for _ in range(3):
        viewer, fetch = segment.ask(), segment.accept_fetch()
        send(fetch, b"moof")
        assert viewer.getresponse().read(4) == b"moof"


def test_what_the_origin_breaks_off_is_broken_off_and_not_stored(segment):
    for _ in range(2):
        viewer, fetch = segment.ask(), segment.accept_fetch()
        send(fetch, b"moof")
        reply = viewer.getresponse()
        assert reply.read(4) == b"moof"
        fetch.close()
        with pytest.raises(http.client.IncompleteRead):
            reply.read()


def test_it_is_stored_although_its_viewer_left(segment):
    viewer, fetch = segment.ask(), segment.accept_fetch()
    send(fetch, b"moof")
    with viewer.getresponse() as reply:
        assert reply.read(4) == b"moof"
    viewer.close()
    for chunk in (b"mdat" * 5000, b"moof", b"mdat", b""):
        send(fetch, chunk)
    segment.await_stored()
    hit = segment.ask().getresponse()
    assert (hit.headers["X-Cache"], hit.read()) == ("HIT", b"moof" + b"mdat" * 5000 + b"moofmdat")
