"""Tables of what a node costs, and of how it behaves on a full link or machine."""

import math
from typing import Any

from benchmarks.tables.cells import CACHES, Table, megabytes, ms, number, percent, percentiles, recorded

_BUSY_MS_A_SECOND = 700
_AUDIENCES = {"cold": "Each on a cold video of their own", "shared": "On shared videos"}


def throughput() -> Table:
    caches = recorded("throughput")["caches"]
    yield "Cache", "Requests a second", "Share of plain NGINX's", "p99"
    for cache, title in (CACHES | {"mirror": "Viewahead with `--observe mirror`"}).items():
        rate = caches[cache]["requests_per_second"]
        share = rate / caches["plain_nginx"]["requests_per_second"]
        yield title, number(round(rate, -2), 0), percent(share, 0), ms(caches[cache]["p99_ms"], 1)


def request_cost() -> Table:
    result = recorded("request-cost")
    yield "Request", "Plain NGINX", "Viewahead"
    for kind in ("hit", "miss", "prefetch"):
        costs = (result[cache][kind] for cache in ("plain_nginx", "viewahead"))
        yield kind.capitalize(), *(f"{each['microseconds']:.0f} µs / {each['instructions']:,.0f}" for each in costs)


def reaction() -> Table:
    result = recorded("reaction")
    rows = {
        "reaction_ms": "From a viewer's request until the first prefetch reaches the origin",
        "traffic_server_reaction_ms": "The same for Traffic Server, which predicts nothing",
        "collision_ms": "The wait of a viewer who collides with a prefetch",
    }
    yield "Time", "p50", "p95"
    for key, title in rows.items():
        yield title, ms(result[key]["p50"]), ms(result[key]["p95"])
    yield "A plain miss", ms(result["plain_miss_ms"]), "–"


def whole_picture() -> Table:
    rows = recorded("whole-picture")["rows"]
    yield "Each viewer", "Viewahead", "Plain NGINX", "With TLS: Viewahead", "Plain NGINX"
    for clear, with_tls in zip(rows[::2], rows[1::2], strict=True):
        rates = (row[cache]["gbit_per_core"] for row in (clear, with_tls) for cache in ("viewahead", "plain_nginx"))
        yield f"{clear['mbit']} Mbit/s", *(number(each, 1) for each in rates)


def _at_capacity(audience: str) -> Any:
    result = recorded("capacity")
    return next(each for each in result[audience] if each["viewers"] == result[f"{audience}_viewers"])


def _with_two_observers(audience: str) -> Any:
    return next(each for each in recorded("shards")[audience] if each["observers"] == 2)


def capacity() -> Table:
    yield "Viewers", "Most held", "CPU for a viewer's second", "Memory"
    for audience, title in _AUDIENCES.items():
        level = _at_capacity(audience)
        yield title, level["viewers"], ms(level["cpu_ms_per_viewer_second"], 1), megabytes(level["megabytes"])


def cpu() -> Table:
    result = recorded("cpu")
    yield "Viewers", "In all", "NGINX", "Observer", "Worker"
    for audience, title in _AUDIENCES.items():
        ours, plain = result[audience]["viewahead"]["cpu_seconds"], result[audience]["plain_nginx"]["cpu_seconds"]
        yield title, *(number(ours[part] / plain["nginx"], 1) for part in ("all", "nginx", "observer", "worker-1"))


def crowd() -> Table:
    result = recorded("crowd")

    def slowest(cache: str, times: str) -> str:
        return ms(max(run[cache][times]["p95"] for run in result["runs"]))

    yield "Cache", "CPU", "Segment time, p95", "Manifest time, p95", "Origin fetches"
    yield "Plain NGINX", 1, slowest("plain_nginx", "segment_ms"), slowest("plain_nginx", "manifest_ms"), 1
    times = slowest("viewahead", "segment_ms"), slowest("viewahead", "manifest_ms")
    yield "Viewahead", number(result["cpu_vs_plain"], 1), *times, number(result["fetches_vs_plain"])


def sites() -> Table:
    result = recorded("sites")
    yield "Sites", "Ready after", "Memory", "CPU when idle, of one core"
    for level in (result["one"], result["many"]):
        idle = megabytes(level["megabytes"]["all"]), percent(level["idle_cores"]["all"])
        yield level["sites"], number(level["seconds_to_ready"], 1, " s"), *idle


def scaling() -> Table:
    yield "Ten times the", "Time", "Memory"
    for grown, times in recorded("scaling")["at_ten_times"].items():
        yield grown.capitalize(), number(times["time"], 1, " times"), number(times["memory"], 1, " times")


def shards() -> Table:
    yield "Viewers", "The observers' shares of the work", "Memory of each", "The router's CPU for a viewer's second"
    for audience, title in _AUDIENCES.items():
        level = _with_two_observers(audience)
        shares = ", ".join(percent(each, 0) for each in level["shares_of_observers"])
        yield (
            title,
            shares,
            megabytes(level["megabytes_per_observer"]),
            ms(level["cpu_ms_per_viewer_second"]["router"], 1),
        )


def sizing() -> Table:
    yield "Viewers", "For each core", "On an 8-core node with 4 observers", "Such nodes for 10,000 (27 Gbit/s)"
    for audience, title in _AUDIENCES.items():
        routing = _with_two_observers(audience)["cpu_ms_per_viewer_second"]["router"]
        per_core = round(_BUSY_MS_A_SECOND / (_at_capacity(audience)["cpu_ms_per_viewer_second"] + routing))
        yield title, per_core, 8 * per_core, math.ceil(10_000 / (8 * per_core))


def finite_link() -> Table:
    yield "Viewers", "Link", "Hit rate", "Segment time, p95", "The same through plain NGINX"
    for row in recorded("overload")["links"]:
        need = row["link_mbps"] / row["room"] / row["viewers"]
        times = (ms(row[cache]["segment_p95_ms"]) for cache in ("viewahead", "plain_nginx"))
        yield (
            f"{row['viewers']} at {round(need, 1):g} Mbit/s",
            row["room"],
            percent(row["viewahead"]["settled_hit_rate"], 0),
            *times,
        )


def warming() -> Table:
    yield "Link", "Segment time, p95: alone", "Beside the warm", "Hit rate: alone", "Beside the warm", "The warm gets"
    for row in recorded("warming")["links"]:
        runs = row["alone"], row["beside_a_warm"]
        yield (
            f"{row['room']} ({row['link_mbps']:.0f} Mbit/s)",
            *(ms(run["segment_p95_ms"]) for run in runs),
            *(percent(run["settled_hit_rate"], 0) for run in runs),
            number(row["warm_mbps"], 1, " Mbit/s"),
        )


def too_many_viewers() -> Table:
    yield "Viewers", "Tiles that hit", "Segment time, p50 / p95", "The same through plain NGINX"
    for level in recorded("overload")["levels"]:
        times = (percentiles(level[cache]["segment_ms"], "p50", "p95") for cache in ("viewahead", "plain_nginx"))
        yield level["viewers"], percent(level["viewahead"]["tile_hit_share"], 0), *times


def faults() -> Table:
    result = recorded("faults")
    slowest = max(fault["slowest_manifest_ms"] for fault in result["faults"].values())
    yield "Failed requests", "Prefetching is back, at worst after", "The slowest manifest"
    yield f"{result['failed_requests']} of {result['requests']:,}", number(result["recovery_s"], 1, " s"), ms(slowest)


def soak() -> Table:
    by_process = recorded("soak")["megabytes_by_quarter"]
    titles = {"nginx": "NGINX", "redis": "Redis", "app": "App", "worker-1": "Worker", "observer": "Observer"}
    yield tuple(titles.values())
    yield [", ".join(number(each, 0) for each in by_process[name]) for name in titles]


def preparing() -> Table:
    result = recorded("prepare")
    yield "Video", "Time", "One FFmpeg run for each tile and quality", "Peak memory"
    length, baseline = result["video_seconds"], number(result["baseline_seconds"], 0, " s")
    yield f"{length:.0f} s", number(result["seconds"], 0, " s"), baseline, megabytes(result["peak_mb"])
    ten_times = number(result["seconds_at_ten_times"], 0, " s"), "–", megabytes(result["peak_mb_at_ten_times"])
    yield f"{10 * length:.0f} s", *ten_times
