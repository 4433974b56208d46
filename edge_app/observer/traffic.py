"""Counting replies. Those that went alike are counted together, so that even a flood is counted in full."""

import re
from collections import defaultdict

from edge_app.monitoring.metrics import STATUS_CLASSES, note_time
from edge_app.nginx.request_log import HITS, LineKind, fetched_bytes

# A line's kind; its time, status and cache status; its bytes sent, promised and fetched; and whether it is a manifest.
_LINE = re.compile(r"\n(\w)\t[\d.]+\t(\d+(?:\.\d+)?\t\d{3}\t[\w-]*)\t(\d+\t[\d-]*\t[\d ,:-]*)\t(manifest\t)?", re.ASCII)
# Most lines, and nearly all of a flood's, are of hits that took no time. Only their bytes differ.
_INSTANT_HIT = re.compile(rf"\n{LineKind.SERVED}\t[\d.]+\t0\.000\t200\tHIT\t(\d+)\t\d+\t0\t-\t.*", re.ASCII)
_TO_PLAYERS = (LineKind.SERVED, LineKind.DIRECT, LineKind.REPLIED)
_TOO_MANY_REQUESTS, ABANDONED = 429, 499


def is_origin_error(status: int, outcome: str) -> bool:
    return status >= 500 or status == _TOO_MANY_REQUESTS or outcome == "CUT"


def count_lines(totals: defaultdict[str, float], lines: str) -> None:
    parts = _INSTANT_HIT.split("\n" + lines)
    if hits := parts[1::2]:
        count_replies(totals, (LineKind.SERVED, 0.0, 200, "HIT", False), len(hits), sum(map(int, hits)))
    alike: defaultdict[tuple[str, str, str], list[str]] = defaultdict(list)
    for kind, outcome, sizes, manifest in _LINE.findall("".join(parts[0::2])):
        alike[kind, outcome, manifest].append(sizes)
    for (kind, outcome, manifest), group in alike.items():
        seconds, status, cache = outcome.split("\t")
        sizes = "\t".join(group).split("\t")
        sent, fetched = sum(map(int, sizes[0::3])), fetched_bytes(" ".join(sizes[2::3]))
        if kind == LineKind.BUNDLED:  # as parse_line reads a tile of a bundle
            is_whole = status in ("200", "206")
            sent = sum(map(_size_of_part, sizes[1::3], sizes[2::3])) if is_whole else 0
            status = "200" if is_whole else "502"
        size = fetched if kind == LineKind.FETCHED else sent
        count_replies(totals, (kind, float(seconds), int(status), cache, bool(manifest)), len(group), size)
        if kind in (LineKind.BUNDLED, LineKind.WARMED) or (kind == LineKind.SERVED and not manifest):
            totals["fetched_bytes"] += fetched


def _size_of_part(length: str, fetched: str) -> int:
    return fetched_bytes(fetched) or max(1, fetched_bytes(length))


Outcome = tuple[str, float, int, str, bool]
"""A line's kind, seconds, status and cache status, and whether it is for a manifest."""


def count_replies(totals: defaultdict[str, float], outcome: Outcome, count: int, size: int) -> None:
    """`size` is the bytes of all their bodies."""
    kind, seconds, status, cache, is_manifest = outcome
    is_hit = cache in HITS and status < 400
    if kind == LineKind.FETCHED:
        _count_fetches(totals, outcome, count, size)
    elif kind in _TO_PLAYERS:
        _count_requests(totals, status, cache, count, size)
    if is_hit and (kind in _TO_PLAYERS or kind == LineKind.BUNDLED):
        totals["viewer_hit_bytes"] += size
    if kind == LineKind.BUNDLED or (kind == LineKind.SERVED and not is_manifest):
        totals["sent_bytes"] += size
        if status >= 400:
            totals["errors"] += count
        else:
            totals["hits" if is_hit else "misses"] += count
            note_time(totals, "hit" if is_hit else "miss", seconds, count)


def _count_requests(totals: defaultdict[str, float], status: int, cache: str, count: int, size: int) -> None:
    totals["requests"] += count
    # NGINX logs 000 for a client that left before there was any reply.
    totals[STATUS_CLASSES[min(5, status // 100 or 4) - 1]] += count
    if status != 101:  # a viewport stream's bytes are counted as its transcoder takes them
        totals["viewer_bytes"] += size
    if status < 400 and (cache in HITS or cache == "BUNDLE_HIT"):
        totals["request_hits"] += count
    if cache.startswith("BUNDLE") and status < 300:
        totals["bundles"] += count


def _count_fetches(totals: defaultdict[str, float], outcome: Outcome, count: int, size: int) -> None:
    _, seconds, status, cache, _ = outcome
    totals["origin_requests"] += count
    totals["origin_received_bytes"] += size
    if cache != "SILENT":
        note_time(totals, "origin_first_byte", seconds, count)
        totals["origin_errors"] += count if is_origin_error(status, cache) else 0
    elif status != ABANDONED:
        totals["origin_unanswered"] += count
