"""Untiled video at the bit rates of headsets, cold and over a finite origin link, beside plain NGINX; and HLS."""

import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import requests

from benchmarks.support import hls_viewing, peers
from benchmarks.support.certificates import Certificate
from benchmarks.support.progressive import progressive_row
from benchmarks.support.testbed import edge_before, scratch, segment_reply
from host_system.resources import usage
from prediction.offline.reference_video import ORIGIN_DELAY
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse
from tile_player.origin.origin_thread import OriginThread

_MEGABITS = (25, 50, 100)
_ALL_MEGABITS = 600  # that the viewers of a row need together
_LINK_SHARE = 1.3  # of what they need
_SEGMENT_SECONDS, _BUFFERED_SEGMENTS = 2, 2


def run(quick: bool) -> dict[str, Any]:
    segments, rows = 7 if quick else 20, []
    with scratch() as folder:
        certificate = Certificate.self_signed(folder)
        for megabits, tls in itertools.product(_MEGABITS, (None, certificate)):
            rows.append(_row(megabits, segments, tls))
            print(rows[-1], flush=True)
    with ThreadPoolExecutor(2 if quick else 1) as pool:
        hls_rows = list(pool.map(hls_viewing.measure, hls_viewing.KINDS, itertools.repeat(segments)))
    return {
        "gbit_per_core": min(row["viewahead"]["gbit_per_core"] for row in rows),
        "progressive": progressive_row(segments * _SEGMENT_SECONDS),
        "cpu_vs_plain": max(row["cpu_vs_plain"] for row in rows),
        "frozen_s": max(row["viewahead"]["frozen_s"] for row in rows),
        "hls_hit_rate": min(row["hit_rate"] for row in hls_rows),
        "hls_overfetch": max(row["overfetch"] for row in hls_rows),
        "rows": rows,
        "hls_rows": hls_rows,
    }


def _row(megabits: int, segments: int, tls: Certificate | None) -> dict[str, Any]:
    def answer(request: OriginRequest) -> OriginResponse:
        if request.path.endswith(".m4s"):
            return segment_reply(megabits * 125_000 * _SEGMENT_SECONDS)
        return (
            OriginResponse(200, _manifest(megabits, segments)) if request.path.endswith(".mpd") else OriginResponse(404)
        )

    flags = [f"--tls-cert={tls.cert}", f"--tls-key={tls.key}"] if tls else []
    viewers = _ALL_MEGABITS // megabits
    with OriginThread(answer, ORIGIN_DELAY, mbps=_LINK_SHARE * _ALL_MEGABITS) as origin:
        with peers.plain_nginx(origin.url, certificate=tls) as peer:
            plain = _measure(origin, peer.url, peer.pid, viewers, segments, tls)
        with edge_before(origin.url, *flags) as edge:
            ours = _measure(origin, edge.url, edge.child.pid, viewers, segments, tls)
    return {
        "mbit": megabits,
        "tls": bool(tls),
        "viewers": viewers,
        "cpu_vs_plain": plain["gbit_per_core"] / ours["gbit_per_core"],
        "viewahead": ours,
        "plain_nginx": plain,
    }


def _manifest(megabits: int, segments: int) -> bytes:
    return (
        f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT{segments * _SEGMENT_SECONDS}S">'
        '<Period><AdaptationSet mimeType="video/mp4">'
        f'<SegmentTemplate media="$Number$.m4s" duration="{_SEGMENT_SECONDS}"/>'
        f'<Representation id="v" bandwidth="{megabits * 10**6}"/></AdaptationSet></Period></MPD>'
    ).encode()


def _measure(
    origin: OriginThread, url: str, pid: int, viewers: int, segments: int, tls: Certificate | None
) -> dict[str, float]:
    """The CPU is that of all the cache's processes."""
    time.sleep(1)  # for what a start still has to do
    cpu_before, origin_before = usage(pid).cpu_seconds, origin.media_bytes
    with ThreadPoolExecutor(viewers) as pool:
        arrivals = [2 * _SEGMENT_SECONDS * number / viewers for number in range(viewers)]
        playing = [pool.submit(_play, f"{url}/{number}", arrivals[number], segments, tls) for number in range(viewers)]
        sizes, hits, frozen = zip(*(each.result() for each in playing), strict=True)
    return {
        "gbit_per_core": sum(sizes) * 8e-9 / (usage(pid).cpu_seconds - cpu_before),
        "frozen_s": sum(frozen),
        "hit_rate": sum(hits) / viewers / segments,
        "overfetch": (origin.media_bytes - origin_before) / sum(sizes) - 1,
    }


def _play(folder: str, delay: float, segments: int, tls: Certificate | None) -> tuple[int, int, float]:
    """One viewer, who fills their buffer and then keeps it full. Gives bytes, hits and seconds frozen."""
    time.sleep(delay)
    size = hits = 0
    frozen, runs_dry = 0.0, math.inf
    buffer_seconds = _BUFFERED_SEGMENTS * _SEGMENT_SECONDS
    with requests.Session() as session:
        session.trust_env, session.verify = False, str(tls.cert) if tls else True
        session.get(f"{folder}/manifest.mpd", timeout=30).raise_for_status()
        for number in range(1, segments + 1):
            if number > _BUFFERED_SEGMENTS:
                time.sleep(max(0.0, runs_dry - buffer_seconds - time.monotonic()))
            with session.get(f"{folder}/{number}.m4s", stream=True, timeout=30) as reply:
                reply.raise_for_status()
                size += sum(map(len, reply.iter_content(2**20)))
                hits += reply.headers["X-Cache"] == "HIT"
            now = time.monotonic()
            frozen += max(0.0, now - runs_dry)
            runs_dry = now + buffer_seconds if number == _BUFFERED_SEGMENTS else max(runs_dry, now) + _SEGMENT_SECONDS
    return size, hits, frozen
