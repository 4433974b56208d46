"""A player and an origin that keep their own counts, to hold the edge's figures against."""

import time
from collections import Counter

import requests

from tests.support.stack import ScriptedOrigin


class CountingPlayer(requests.Session):
    """It counts bodies as they were sent, before any decompression."""

    def __init__(self):
        super().__init__()
        self.trust_env = False
        self.start_again()

    def start_again(self):
        self.statuses, self.hits, self.bytes, self.hit_bytes = Counter(), 0, 0, 0

    def send(self, request, **options):
        reply = super().send(request, **options)
        size = 0 if request.method == "HEAD" else int(reply.headers.get("Content-Length", 0))
        self.note(reply.status_code, size, hit=reply.ok and reply.headers.get("X-Cache") in ("HIT", "STALE"))
        return reply

    def note(self, status, size, *, hit, times=1):
        self.statuses[f"{status // 100}xx"] += times
        self.bytes += size * times
        self.hits += hit * times
        self.hit_bytes += hit * size * times

    def traffic(self):
        return {
            "requests": self.statuses.total(),
            "request_hit_ratio": self.hits / self.statuses.total(),
            "byte_hit_ratio": self.hit_bytes / self.bytes,
            "viewer_bytes": self.bytes,
            "status": dict(self.statuses),
        }


class CountingOrigin(ScriptedOrigin):
    sent_bytes = 0

    def answer(self, call):
        answer = super().answer(call)
        self.sent_bytes += len(answer.body) if call.method == "GET" else 0
        return answer


def await_figures(read, expected, seconds=20):
    """Waits until what is read has the expected entries, and fails with both if it never does."""
    deadline = time.monotonic() + seconds
    while True:
        wanted, found = expected() if callable(expected) else expected, read()
        if (entries := {key: found.get(key) for key in wanted}) == wanted:
            return found
        assert time.monotonic() < deadline, f"{entries} is not {wanted}"
        time.sleep(0.05)
