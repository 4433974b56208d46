"""Whole-picture HLS on a cold cache, one synthetic viewer to a video, judged from the origin's side."""

import hashlib
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import m3u8
import requests

from benchmarks.support.origin_side import LoggingOrigin, Request, Transfer, judge
from benchmarks.support.testbed import edge_before, segment_reply
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse

ON_DEMAND, BYTE_RANGES, SWITCHING, LIVE = "on demand", "byte ranges", "switching", "live"
KINDS = (ON_DEMAND, BYTE_RANGES, SWITCHING, LIVE)
_MEGABITS = (12, 25)  # of the two renditions
_VIEWERS, _LINK_MEGABITS = 10, 1000
_SEGMENT_SECONDS, _BUFFERED_SEGMENTS, _LIVE_WINDOW, _BEHIND_LIVE = 2, 2, 6, 3
_START_SECONDS = 4.0  # of each visit, which the hit rate leaves out
# Of a segment, between the updates of two streams. With the viewers' arrivals, it spreads their polls over every phase.
_PHASE_STEP = 2 / _VIEWERS
_SWITCH_EVERY = 5  # segments


def measure(kind: str, segments: int) -> dict[str, Any]:
    with _Origin(kind, segments) as origin, edge_before(origin.url) as edge, ThreadPoolExecutor(_VIEWERS) as pool:
        time.sleep(1)  # for what a start still has to do
        viewers = [_Viewer(edge.url, number, kind) for number in range(_VIEWERS)]
        for playing in [pool.submit(viewer.play, segments) for viewer in viewers]:
            playing.result()
        time.sleep(_SEGMENT_SECONDS)  # for the prefetches that nobody will use
        asked = [request for viewer in viewers for request in viewer.asked]
        return {"kind": kind, "mbit": max(_MEGABITS), "viewers": _VIEWERS, **judge(asked, origin.transfers)}


def _segment_bytes(megabits: int) -> int:
    return megabits * 125_000 * _SEGMENT_SECONDS


class _Origin(LoggingOrigin):
    """Serves /VIEWER/master.m3u8. No segment's name can be told from another's."""

    def __init__(self, kind: str, segments: int) -> None:
        self._kind, self._segments, self._began = kind, segments, time.monotonic()
        super().__init__(self._answer, mbps=_LINK_MEGABITS)

    def on_sent(self, request: OriginRequest, response: OriginResponse) -> None:
        if not request.path.endswith(".m3u8"):
            name = request.path + request.headers.get("range", "")
            self.transfers.append(Transfer(name, time.monotonic(), len(response.body)))

    def _answer(self, request: OriginRequest) -> OriginResponse:
        _, viewer, name = request.path.split("/")
        if name == "master.m3u8":
            variants = (f"#EXT-X-STREAM-INF:BANDWIDTH={each * 10**6}\n{each}.m3u8\n" for each in _MEGABITS)
            return OriginResponse(200, "".join(["#EXTM3U\n", *variants]).encode())
        megabits = int(name.partition(".")[0])
        if name.endswith(".m3u8"):
            return OriginResponse(200, self._media_playlist(int(viewer), megabits).encode())
        reply = segment_reply(size := _segment_bytes(megabits))
        if span := request.headers.get("range"):
            stated = "Content-Range", f"bytes {span.removeprefix('bytes=')}/{size * self._segments}"
            return reply._replace(status=206, headers=(*reply.headers, stated))
        return reply

    def _media_playlist(self, viewer: int, megabits: int) -> str:
        numbers = range(self._segments)
        if self._kind == LIVE:
            first = math.floor((time.monotonic() - self._began) / _SEGMENT_SECONDS + _PHASE_STEP * viewer)
            numbers = range(first, first + _LIVE_WINDOW)
        lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{_SEGMENT_SECONDS}", f"#EXT-X-MEDIA-SEQUENCE:{numbers.start}"]
        for number in numbers:
            lines.append(f"#EXTINF:{_SEGMENT_SECONDS},")
            if self._kind == BYTE_RANGES:
                size = _segment_bytes(megabits)
                lines += [f"#EXT-X-BYTERANGE:{size}@{number * size}", f"{megabits}.ts"]
            else:
                lines.append(f"{megabits}.{hashlib.sha256(str(number).encode()).hexdigest()[:12]}.ts")
        return "\n".join([*lines, "" if self._kind == LIVE else "#EXT-X-ENDLIST\n"])


class _Viewer:
    """Asks as hls.js does."""

    def __init__(self, edge_url: str, number: int, kind: str) -> None:
        self._edge_url, self._number, self._kind = edge_url, number, kind
        self._session = requests.Session()
        self._session.trust_env = False
        self._began = 0.0
        self.asked: list[Request] = []

    def play(self, segments: int) -> None:
        time.sleep(_SEGMENT_SECONDS * self._number / _VIEWERS)
        self._began = time.monotonic()
        play: Callable[[int], None] = self._play_live if self._kind == LIVE else self._play_on_demand
        with self._session:
            self._playlist("master")
            play(segments)

    def _play_on_demand(self, segments: int) -> None:
        """It fetches a rendition's playlist once: as soon as it decides on it, which is before its buffer has room."""
        playlists = {}
        for number in range(segments):
            is_lowered = self._kind == SWITCHING and number // _SWITCH_EVERY % 2 == 0
            if (megabits := min(_MEGABITS) if is_lowered else max(_MEGABITS)) not in playlists:
                playlists[megabits] = self._playlist(megabits)
            _sleep_until(self._began + (number + 1 - _BUFFERED_SEGMENTS) * _SEGMENT_SECONDS)
            self._segment(playlists[megabits].segments[number])

    def _play_live(self, segments: int) -> None:
        """It takes each segment as soon as it is listed, and reloads sooner after a reload that brought nothing."""
        following = None
        while len(self.asked) < segments:
            sent, playlist = time.monotonic(), self._playlist(max(_MEGABITS))
            new = playlist.segments[-_BEHIND_LIVE if following is None else following - playlist.media_sequence :]
            following = max(following or 0, playlist.media_sequence + len(playlist.segments))
            for segment in new:
                self._segment(segment)
            if len(self.asked) < segments:
                _sleep_until(sent + (_SEGMENT_SECONDS if new else _SEGMENT_SECONDS / 2))

    def _playlist(self, name: object) -> Any:
        reply = self._session.get(f"{self._edge_url}/{self._number}/{name}.m3u8", timeout=30)
        reply.raise_for_status()
        return m3u8.loads(reply.text)

    def _segment(self, segment: Any) -> None:
        path, span, asked = f"/{self._number}/{segment.uri}", "", time.monotonic()
        if segment.byterange:
            length, first = map(int, segment.byterange.split("@"))
            span = f"bytes={first}-{first + length - 1}"
        headers = {"Range": span} if span else {}
        with self._session.get(self._edge_url + path, headers=headers, stream=True, timeout=30) as reply:
            size = sum(map(len, reply.iter_content(2**20)))
        self.asked.append(Request(path + span, asked, size, asked - self._began > _START_SECONDS, not reply.ok))


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))
