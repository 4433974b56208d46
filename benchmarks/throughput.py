"""wrk on the cached tiles of a known video, with observation on, beside plain NGINX and Traffic Server."""

import re
import time
from contextlib import ExitStack
from statistics import median
from typing import Any

import requests

from benchmarks.support import peers
from benchmarks.support.testbed import ReferenceOrigin, edge_before, scratch
from host_system import processes
from host_system.errors import ViewaheadError
from host_system.resources import usage
from prediction.offline.reference_video import reference_manifest

_PATHS = [f"/v/0/t{tile}-q{2 if tile % 4 == 0 else 0}-{number}.m4s" for number in range(1, 11) for tile in range(24)]
_SCRIPT = """
local paths, made, at = {%s}, {}, 0
function init() for i, path in ipairs(paths) do made[i] = wrk.format(nil, path) end end
function request() at = at %% #made + 1; return made[at] end
function done(summary, latency)
  print("result", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, summary.errors.status)
end
"""


def run(quick: bool) -> dict[str, Any]:
    rounds, seconds = (5, 3) if quick else (9, 4)
    with ExitStack() as held:
        origin = held.enter_context(ReferenceOrigin({"/v/manifest.mpd": reference_manifest(10)}, delay=0))
        (script := held.enter_context(scratch()) / "tiles.lua").write_text(
            _SCRIPT % ",".join(f'"{path}"' for path in _PATHS)
        )

        def measure(url: str) -> tuple[float, float]:
            _, said = processes.run(["wrk", "-t1", "-c32", f"-d{seconds}s", "-s", script, url])
            if not (result := re.search(r"result\s+(\S+)\s+(\S+)\s+0\b", said)):
                raise ViewaheadError(f"wrk failed: {said}")
            return float(result[1]), float(result[2])

        edge = held.enter_context(edge_before(origin.url))
        plain = held.enter_context(peers.plain_nginx(origin.url))
        _warm(edge.url, plain.url)
        memory, samples = usage(edge.child.pid).megabytes, dict[str, list[tuple[float, float]]]()
        watched = {"plain_nginx": plain.pid} | {each["name"]: each["pid"] for each in edge.stats()["processes"]}
        before = {name: usage(pid).cpu_seconds for name, pid in watched.items()}
        for _ in range(rounds):  # in turns, so that both meet the same state of the machine
            for name, url in (("plain_nginx", plain.url), ("viewahead", edge.url)):
                samples.setdefault(name, []).append(measure(url))
        served = {name: seconds * sum(rate for rate, _ in own) for name, own in samples.items()}
        cpu = {
            name: 1e6 * (usage(pid).cpu_seconds - before[name]) / served.get(name, served["viewahead"])
            for name, pid in watched.items()
        }
        flood = {
            "requests_shed": edge.stats()["counts"]["requests_shed"],
            "memory_growth_mb": usage(edge.child.pid).megabytes - memory,
            "log_mb": (edge.state_dir / "run/requests.log").stat().st_blocks * 512 / 1e6,
        }
        for name, other in (
            ("mirror", edge_before(origin.url, "--observe=mirror")),
            ("traffic_server", peers.traffic_server(origin.url)),
        ):
            with other as running:
                _warm(running.url)
                samples[name] = [measure(running.url) for _ in range(3)]
    caches = {
        name: {"requests_per_second": median(rate for rate, _ in own), "p99_ms": median(p99 for _, p99 in own)}
        for name, own in samples.items()
    }
    return {
        "ratio": caches["viewahead"]["requests_per_second"] / caches["plain_nginx"]["requests_per_second"],
        "p99_extra_ms": caches["viewahead"]["p99_ms"] - caches["plain_nginx"]["p99_ms"],
        "caches": caches,
        "cpu_microseconds_per_hit": cpu,
        "flood": flood,
    }


def _warm(*urls: str) -> None:
    with requests.Session() as session:
        for url in urls:
            for path in ("/v/0/manifest.mpd", *_PATHS):
                session.get(url + path).raise_for_status()
    time.sleep(1)
