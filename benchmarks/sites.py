"""What a further site costs: memory, time to start and CPU at rest, with one site and with fifty."""

import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import psutil
import requests

from benchmarks.support.testbed import ReferenceOrigin, scratch
from prediction.offline.reference_video import reference_manifest
from viewahead.launch import RunningEdge

_SITES = 50
_SETTLING_SECONDS = 2.0


def run(quick: bool) -> dict[str, Any]:
    with ReferenceOrigin({"/v/manifest.mpd": reference_manifest(60)}) as origin:
        one, many = (_measure(origin.url, count, 5 if quick else 30) for count in (1, _SITES))
    further = {
        state: {role: (many[state][role] - one[state][role]) / (_SITES - 1) for role in one[state]}
        for state in ("megabytes", "megabytes_with_a_video")
    }
    return {"one": one, "many": many, "each_further_site": further}


def _measure(origin_url: str, count: int, seconds: float) -> dict[str, Any]:
    hosts = [f"site{number}.example" for number in range(count)]
    with scratch() as folder:
        config = folder / "edge.toml"
        config.write_text("".join(f'[[site]]\nhost = "{host}"\norigin = "{origin_url}"\n' for host in hosts))
        began = time.time()
        with RunningEdge(folder / "state", f"--config={config}") as edge:
            started = time.time()
            time.sleep(_SETTLING_SECONDS)
            roles = _processes_by_role(edge)
            level = {
                "sites": count,
                "seconds_to_ready": _ready_since(edge.state_dir) - began,
                "seconds_to_prefetching": started - began,
                "idle_cores": _cores_used(roles, seconds),
                "megabytes": _megabytes(roles),
                "observer_threads": sum(each.num_threads() for each in roles["observer"]),
            }
            _open_a_video(edge, hosts)
            level["megabytes_with_a_video"] = _megabytes(roles)
    print(level, flush=True)
    return level


def _ready_since(state: Path) -> float:
    """When the file was made by which NGINX answers its readiness probe."""
    return (state / "public/ready").stat().st_mtime


def _processes_by_role(edge: RunningEdge) -> dict[str, list[psutil.Process]]:
    serve, roles = psutil.Process(edge.child.pid), defaultdict[str, list[psutil.Process]](list)
    for each in edge.admin("/healthz")["processes"]:
        leader = psutil.Process(each["pid"])
        roles[each["name"].partition("-")[0]] += [leader, *leader.children(recursive=True)]
    return roles | {"serve": [serve], "all": [serve, *serve.children(recursive=True)]}


def _cores_used(roles: dict[str, list[psutil.Process]], seconds: float) -> dict[str, float]:
    def spent() -> dict[str, float]:
        return {role: sum(sum(each.cpu_times()[:2]) for each in own) for role, own in roles.items()}

    before = spent()
    time.sleep(seconds)
    return {role: (after - before[role]) / seconds for role, after in spent().items()}


def _megabytes(roles: dict[str, list[psutil.Process]]) -> dict[str, float]:
    """The proportional set size, in which a page that processes share counts once."""
    return {role: sum(each.memory_full_info().pss for each in own) / 1e6 for role, own in roles.items()}


def _open_a_video(edge: RunningEdge, hosts: list[str]) -> None:
    """One for each site, whose first segments are then prefetched."""
    with requests.Session() as player:
        player.trust_env = False
        for host in hosts:
            player.get(f"{edge.url}/v/1/manifest.mpd", headers={"Host": host}, timeout=20).raise_for_status()
            time.sleep(0.1)
    time.sleep(_SETTLING_SECONDS)
