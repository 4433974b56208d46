"""Recorded traffic: a line of JSON for each video, request and reported pose, with viewers as numbers."""

import base64
import json
import zlib
from pathlib import Path
from typing import Any

from host_system.errors import ViewaheadError
from host_system.files import read_text
from host_system.stored import dump_stored, load_stored
from prediction.offline.simulator import SimulatedVideo, Visit
from prediction.players.pose_reporting import PoseReport
from prediction.players.request_schedule import RequestRound, ScheduledRequest
from tiled_dash.credentials import masked, without_credentials
from tiled_dash.mpd import read_manifest
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.url_map import LocatedSegment
from tiled_dash.video import INITIALIZATION, TiledVideo

VERSION = 2  # adds poses
HEADER = dump_stored("traffic", VERSION, {})


def video_line(identifier: str, path: str, manifest: bytes) -> bytes:
    """The manifest is one viewer's, so it is written without its URLs. Raises ManifestError past a limit."""
    copy = without_credentials(manifest)
    read_manifest(copy, "http://edge.invalid/")  # pseudonyms may weigh more, and one bad line spoils a recording
    packed = zlib.compress(copy)
    return _line({"video": identifier, "path": masked(path), "manifest": base64.b64encode(packed).decode()})


def request_line(identifier: str, viewer: int, time: float, located: LocatedSegment, size: int) -> bytes:
    return _line(
        [identifier, viewer, round(time, 3), located.period.index, located.track.index, located.segment_index, size]
    )


def pose_line(identifier: str, viewer: int, report: PoseReport) -> bytes:
    return _line([identifier, viewer, round(report.time, 3), *(round(angle, 1) for angle in report.pose)])


def _line(content: Any) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def read_recording(path: Path) -> list[Visit]:
    header, _, rest = read_text(path).lstrip().partition("\n")
    if not header:
        raise ViewaheadError(f"{path} holds no requests yet")
    try:
        load_stored(header.encode(), "traffic", VERSION, dict)
    except ViewaheadError as error:
        raise ViewaheadError(f"{path}: {error}") from None
    videos: dict[str, tuple[SimulatedVideo, dict[tuple[int, int, int], int]]] = {}
    asked: dict[tuple[str, int], dict[float, list[ScheduledRequest]]] = {}
    poses: dict[tuple[str, int], list[PoseReport]] = {}
    for number, line in enumerate(rest.split("\n"), 2):
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            continue  # an edge that is killed leaves half a line
        try:
            if isinstance(entry, dict):
                manifest = zlib.decompressobj().decompress(base64.b64decode(entry["manifest"]), MAX_MANIFEST_BYTES + 1)
                video = TiledVideo(read_manifest(manifest, f"http://edge.invalid{entry['path']}"))
                sizes: dict[tuple[int, int, int], int] = {}
                videos.setdefault(entry["video"], (SimulatedVideo(video, sizes=sizes), sizes))
                continue
            if len(entry) == 5:
                poses.setdefault((entry[0], int(entry[1])), []).append(_pose_report(*entry[2:]))
                continue
            name, viewer, time, period, track, segment_index, size = entry
            simulated_video, sizes = videos[name]
            ask = ScheduledRequest(
                simulated_video.video.periods[period],
                simulated_video.video.periods[period].tracks[track],
                int(segment_index),
            )
            if ask.segment_index != INITIALIZATION and ask.segment_index not in ask.track.segment_indices:
                raise ValueError
            sizes[period, track, segment_index] = int(size)
            asked.setdefault((name, int(viewer)), {}).setdefault(float(time), []).append(ask)
        except (ValueError, TypeError, LookupError, zlib.error, ViewaheadError):
            raise ViewaheadError(
                f"{path}, line {number}: it is neither a video nor a request for one, nor a pose"
            ) from None
    if not asked:
        raise ViewaheadError(f"{path} holds no requests yet")
    start, visits = min(min(rounds) for rounds in asked.values()), []
    for key, by_time in asked.items():
        first = min(by_time)
        rounds = [RequestRound(time - first, by_time[time]) for time in sorted(by_time)]
        reports = [PoseReport(time - first, pose) for time, pose in sorted(poses.get(key, ()))]
        visits.append(Visit(videos[key[0]][0], first - start, rounds, pose_reports=reports))
    return visits


def _pose_report(time: float, yaw: float, pitch: float) -> PoseReport:
    if not (0 <= time < 1e11 and abs(yaw) <= 360 and abs(pitch) <= 90):
        raise ValueError
    return PoseReport(time, (yaw, pitch))
