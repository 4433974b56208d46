"""What real players asked for: reading a recording, replaying it through a cache, and judging the replay."""

import csv
import gzip
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from benchmarks.support.data import data_folder
from benchmarks.support.origin_side import Request, Transfer, is_in_hit_rate, judge
from host_system.errors import ViewaheadError
from prediction.offline.reference_video import ORIGIN_DELAY
from prediction.players.request_schedule import RequestRound, ScheduledRequest
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tiled_dash.reading import read_video
from tiled_dash.url_map import UrlMap
from tiled_dash.video import INITIALIZATION, TiledVideo

WARM_UP_SECONDS = 3.0
_SITE = "http://origin.invalid"
_TIMEOUT_SECONDS = 30
# A recording joins the four headers of CTA-5004. Keys that are not listed here go in CMCD-Request.
_CMCD_HEADERS = {
    **dict.fromkeys(("br", "d", "ot", "tb"), "CMCD-Object"),
    **dict.fromkeys(("cid", "pr", "sf", "sid", "st", "v"), "CMCD-Session"),
    **dict.fromkeys(("bs", "rtp"), "CMCD-Status"),
}
_CMCD_PAIR = re.compile(r'(?:"(?:[^"\\]|\\.)*"|[^,"])+')

Sizes = dict[tuple[int, int, int], int]
"""Bytes by Period index, track index and segment."""


class RecordedRequest(NamedTuple):
    time: float
    target: str
    """Its path and query."""
    connection: str
    headers: dict[str, str]
    ask: ScheduledRequest | None
    """None for the manifest."""

    @property
    def path(self) -> str:
        return _path_of(self.target)


@dataclass(frozen=True)
class Recording:
    """Its paths begin with /NAME/, so that one origin can serve several."""

    name: str
    manifest: bytes
    video: TiledVideo
    sizes: dict[str, int]
    """By path."""
    requests: list[RecordedRequest]

    def answer(self, call: OriginRequest) -> OriginResponse:
        """As its origin."""
        if call.path == f"/{self.name}/manifest.mpd":
            return OriginResponse(200, self.manifest, (("Content-Type", "application/dash+xml"),))
        if call.path in self.sizes:
            return OriginResponse(200, bytes(self.sizes[call.path]), (("Cache-Control", "max-age=3600"),))
        return OriginResponse(404)


class Replayed(NamedTuple):
    recorded: RecordedRequest
    asked: float
    """On the recording's clock. It is later than recorded if the connection was still waiting for a reply."""
    failed: bool = False


def recording_names() -> list[str]:
    return sorted(each.parent.name for each in (data_folder() / "players").glob("*/requests.csv"))


def read_recording(name: str | Path) -> Recording:
    """One of `recording_names`, or a folder of the same form."""
    folder = name if isinstance(name, Path) else data_folder() / "players" / name
    if not (folder / "requests.csv").is_file():
        raise ViewaheadError(f"{folder} is not a recording: it has no requests.csv")
    base, manifest = f"/{folder.name}/", (folder / "manifest.mpd").read_bytes()
    video = read_video(manifest, f"{_SITE}{base}manifest.mpd")
    with gzip.open(folder / "sizes.csv.gz", "rt", newline="") as file:
        sizes = {base + row["path"]: int(row["bytes"]) for row in csv.DictReader(file)}
    urls, requests = UrlMap(video), []
    with (folder / "requests.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            target = base + row["path"]
            located = urls.locate(_SITE + target)
            ask = ScheduledRequest(located.period, located.track, located.segment_index) if located else None
            requests.append(
                RecordedRequest(float(row["time"]), target, row["connection"], _cmcd_headers(row["cmcd"]), ask)
            )
    return Recording(folder.name, manifest, video, sizes, requests)


def as_workload(name: str | Path) -> tuple[TiledVideo, Sizes, list[RequestRound]]:
    """For the simulator. Times are seconds since the manifest was asked for, and nothing is known of the head."""
    recording, sizes = read_recording(name), Sizes()
    for period in recording.video.periods:
        for track in period.tracks:
            for segment_index in (INITIALIZATION, *track.segment_indices):
                if (address := track.address(segment_index)) and (path := _path_of(address.url)) in recording.sizes:
                    sizes[period.index, track.index, segment_index] = recording.sizes[path]
    rounds = []
    for moment, together in groupby(recording.requests, key=lambda request: request.time):
        if asks := [request.ask for request in together if request.ask]:
            rounds.append(RequestRound(moment, asks))
    return recording.video, sizes, rounds


def replay_recording(recording: Recording, cache_url: str, began: float) -> list[Replayed]:
    """Each request at its own time after `began`, a `time.monotonic`, or as soon as its connection is free."""
    connections = {
        name: HTTPConnection(urlsplit(cache_url).netloc, timeout=_TIMEOUT_SECONDS)
        for name in {request.connection for request in recording.requests}
    }

    def send(request: RecordedRequest) -> Replayed:
        time.sleep(max(0.0, began + request.time - time.monotonic()))
        asked = time.monotonic() - began
        return Replayed(request, asked, failed=not _get(connections[request.connection], request, recording.name))

    def send_in_turn(name: str) -> list[Replayed]:
        with closing(connections[name]):
            return [send(request) for request in others if request.connection == name]

    # No player asks for a segment before it has the manifest.
    manifest, *others = recording.requests
    replayed = [send(manifest)]
    with ThreadPoolExecutor(len(connections)) as pool:
        for own in pool.map(send_in_turn, connections):
            replayed += own
    return replayed


def judge_replay(recording: Recording, replayed: Sequence[Replayed], transfers: Iterable[Transfer]) -> dict[str, Any]:
    """Without the warm-up's requests, their segments, and what else was fetched in it and never asked for.

    The transfers are timed on the recording's clock.
    """
    requests, warm_up = [], set()
    for recorded, asked, failed in replayed:
        if recorded.time < WARM_UP_SECONDS:
            warm_up.add(recorded.path)
        elif recorded.ask and recorded.ask.segment_index != INITIALIZATION:
            size = recording.sizes[recorded.path]
            requests.append(Request(recorded.path, asked, size, is_in_hit_rate(recorded.ask), failed))
    urls = UrlMap(recording.video)
    asked_paths = {request.path for request in requests}

    def is_measured(transfer: Transfer) -> bool:
        if transfer.path in asked_paths:
            return True
        if transfer.path in warm_up or transfer.finished < WARM_UP_SECONDS:
            return False
        located = urls.locate(_SITE + transfer.path)
        return located is not None and located.segment_index != INITIALIZATION

    return judge(requests, filter(is_measured, transfers))


def same_track_next_segment(recording: Recording, delay: float = ORIGIN_DELAY) -> dict[str, Any]:
    """Computed, for a cache that on each request also fetches the segment that follows in the same track."""
    transfers: dict[str, Transfer] = {}
    for request in recording.requests:
        if request.ask is None or request.ask.segment_index == INITIALIZATION:
            continue
        for segment_index in (request.ask.segment_index, request.ask.segment_index + 1):
            address = request.ask.track.address(segment_index)
            if address and (path := _path_of(address.url)) in recording.sizes:
                transfers.setdefault(path, Transfer(path, request.time + delay, recording.sizes[path]))
    return judge_replay(recording, [Replayed(each, each.time) for each in recording.requests], transfers.values())


def _get(connection: HTTPConnection, request: RecordedRequest, user_agent: str) -> bool:
    try:
        connection.request("GET", request.target, headers={"User-Agent": user_agent, **request.headers})
        reply = connection.getresponse()
        reply.read()
    except (OSError, HTTPException):
        connection.close()  # the next request opens it again
        return False
    return reply.status == 200


def _cmcd_headers(joined: str) -> dict[str, str]:
    pairs = defaultdict(list)
    for pair in _CMCD_PAIR.findall(joined):
        pairs[_CMCD_HEADERS.get(pair.partition("=")[0], "CMCD-Request")].append(pair)
    return {header: ",".join(own) for header, own in pairs.items()}


def _path_of(url: str) -> str:
    return unquote(urlsplit(url).path)
