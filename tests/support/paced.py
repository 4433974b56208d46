"""An origin whose bodies arrive as slowly as a test says."""

import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tile_player.origin.delayed_origin import _chosen_range

PIECES = 20


class PacedOrigin(ThreadingHTTPServer):
    """`files` maps paths to bodies. `paces[path]` is called before each piece of a body, with the numbers of both."""

    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.paces, self.chunked, self.fetches = {}, {}, set(), []
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def ranges_of(self, path):
        return [span for fetched, span in list(self.fetches) if fetched == path]


def steadily(seconds):
    return lambda _fetch, _piece: time.sleep(seconds / PIECES)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        origin, path = self.server, self.path
        if path not in origin.files:
            self.send_error(404)
            return
        origin.fetches.append((path, self.headers.get("Range", "")))
        fetch, body = len(origin.ranges_of(path)) - 1, memoryview(origin.files[path])
        status, span, headers = _chosen_range(self.headers.get("Range", ""), len(body))
        framing = ("Transfer-Encoding", "chunked") if path in origin.chunked else ("Content-Length", len(span))
        with suppress(OSError):
            for piece in range(PIECES):
                origin.paces.get(path, steadily(0))(fetch, piece)
                if piece == 0:
                    self.send_response(status)
                    for header in (*headers, framing, ("ETag", '"1"')):
                        self.send_header(*header)
                    self.end_headers()
                part = body[span.start :][len(span) * piece // PIECES : len(span) * (piece + 1) // PIECES]
                self.wfile.write(b"%x\r\n%s\r\n" % (len(part), part) if path in origin.chunked else part)
            self.wfile.write(b"0\r\n\r\n" * (path in origin.chunked))
            return
        self.close_connection = True
