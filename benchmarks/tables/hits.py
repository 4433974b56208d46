"""Tables of what viewers get from a live edge, and what that takes from the origin."""

from collections.abc import Mapping

from benchmarks.tables.cells import CACHES, Table, hits_and_overfetch, ms, number, percent, percentiles, recorded
from viewahead.comparing.measures import MEASURES

_RECORDINGS = {
    "gpac-h264": "GPAC, H.264 tiles",
    "gpac-h264-buffer-10s": "… with a 10 s buffer",
    "gpac-h264-skips-hidden": "… skipping hidden tiles",
    "gpac-hevc-centre": "GPAC, HEVC tiles",
    "gpac-hevc-window": "… in its window",
    "istream": "iStream",
    "shaka-one-tile": "Shaka Player, one tile",
    "dashjs-untiled": "dash.js, untiled",
}


def compared() -> Table:
    result = recorded("compare")["postloading"]
    yield "Measure", "Plain NGINX", "Viewahead"
    for measure in MEASURES:
        values = (measure.value(result[cache]) for cache in ("plain", "viewahead"))
        yield measure.title, *("–" if each is None else measure.shown(each) for each in values)


def peers() -> Table:
    result = recorded("peers")
    yield (
        *("Cache", "Stock: hit rate / overfetch", "Segment hit", "Segment time, p50"),
        *("Postloading: hit rate / overfetch", "Turn hit"),
    )
    for cache, title in CACHES.items():
        stock, postloading = result["stock"][cache], result["postloading"][cache]
        yield (
            *(title, hits_and_overfetch(stock), percent(stock["segment_hit"]), ms(stock["segment_ms"]["p50"])),
            *(hits_and_overfetch(postloading), percent(postloading["turn_hit"])),
        )


def _hit_rates(row: Mapping[str, float]) -> str:
    return f"{percent(row['hit_rate'])} ({percent(row['hit_rate_with_starts'])})"


def eviction() -> Table:
    rows = recorded("eviction")["rows"]
    by_nginx = {row["overfetch"]: row for row in rows if row["evicted_by"] == "nginx"}
    yield "`--overfetch`", "Hit rate", "Backhaul", "Backhaul if NGINX alone evicts"
    for row in rows:
        if row["evicted_by"] == "edge":
            budget = row["overfetch"]
            yield (
                budget or "No prefetching",
                _hit_rates(row),
                number(row["backhaul"]),
                number(by_nginx[budget]["backhaul"]),
            )


def backhaul() -> Table:
    result = recorded("backhaul")
    thrifty = result["thrifty"]
    yield "Cache", "Hit rate", "Backhaul"
    yield "Plain NGINX", _hit_rates(result["plain"]), 1
    yield f"`--overfetch {thrifty['overfetch']}`", _hit_rates(thrifty), number(thrifty["backhaul"])
    yield "The defaults", _hit_rates(result), number(result["backhaul"])


def players() -> Table:
    yield "[Player](../operating/measuring.md#headless-viewers)", "Viewahead", "Traffic Server"
    for name, row in recorded("players")["players"].items():
        yield f"`{name}`", hits_and_overfetch(row["viewahead"]), hits_and_overfetch(row["traffic_server"])


def recordings() -> Table:
    yield "Recording", "Viewahead", "Same track, next segment (computed)"
    rows = recorded("players")["recordings"]
    for name, title in _RECORDINGS.items():
        yield title, *(hits_and_overfetch(rows[name][cache]) for cache in ("viewahead", "same_track_next_segment"))


def live() -> Table:
    kinds = recorded("live")["kinds"].values()
    yield "Viewers ask, after publication", "`$Number$`", "SegmentTimeline"
    yield "1.75 to 2.25 s", *(hits_and_overfetch(kind["behind"]) for kind in kinds)
    yield "0 to 0.5 s", *(hits_and_overfetch(kind["at_edge"]) for kind in kinds)
    yield "Of those, 0.2 to 0.3 s", *(percent(kind["at_edge"]["hit_rate_from_lag_ms"]["200"]) for kind in kinds)
    for cache in ("viewahead", "plain_nginx"):
        waits = (percentiles(kind["wait_ms_when_too_soon"][cache], "p50", "p95", "p99") for kind in kinds)
        yield f"Under 80 ms: the wait through {CACHES[cache]}, p50 / p95 / p99", *waits


def live_streams() -> Table:
    yield "Streams", "Tiles that hit", "Cores"
    for level in recorded("live-streams")["levels"]:
        yield level["streams"], percent(level["tile_hit_share"], 0), number(level["cores"])


def poses() -> Table:
    result = recorded("poses")
    yield "Player", "Reports", "Hit rate / overfetch", "Segment hit", "Turn hit", "The edge's CPU for a viewer's second"
    for player in ("stock", "postloading", "faster"):
        for title, reports, way in ((player.capitalize(), "No", "silent"), ("", "Yes", "reporting")):
            row = result[player][way]
            hits = hits_and_overfetch(row), percent(row["segment_hit"]), percent(row["turn_hit"])
            yield title, reports, *hits, ms(row["cpu_ms_per_viewer_second"])


def motion_to_glass() -> Table:
    runs = recorded("motion-to-glass")["runs"]
    routes = {
        "direct": "Direct to the origin",
        "plain_cache": "Plain cache",
        "viewahead": "Viewahead",
        "reporting": "Viewahead, with pose reports",
    }

    def latency(run: Mapping[str, float] | None) -> str:
        return f"{ms(run['mean_ms'])}, {round(run['success'] * run['turns'])} of {run['turns']}" if run else "–"

    yield "Route", "Postloading", "Without"
    for route, title in routes.items():
        yield title, latency(runs[f"{route}_on"]), latency(runs.get(f"{route}_off"))


def hls_and_progressive() -> Table:
    result = recorded("whole-picture")
    titles = {
        "on demand": "HLS on demand",
        "byte ranges": "… as byte ranges",
        "switching": "… with a switch of quality every 10 s",
        "live": "HLS live, each segment taken as soon as it is listed",
    }
    yield "Video", "Hit rate / overfetch"
    for row in result["hls_rows"]:
        yield titles[row["kind"]], hits_and_overfetch(row, 0)
    yield "A progressive file", hits_and_overfetch(result["progressive"], 0)
