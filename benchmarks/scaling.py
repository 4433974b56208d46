"""Time and memory to get ready for a video, as its length, its tiles and the catalogue grow tenfold."""

import time
import tracemalloc
from typing import Any

from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from host_system.garbage_collection import collect_seldom
from prediction.offline.reference_video import reference_manifest
from tiled_dash.geometry.layout import Layout


def run(quick: bool) -> dict[str, Any]:
    collect_seldom()
    base = _cost(720, (5, 4), 10)
    grown = {"length": _cost(7200, (5, 4), 10), "tiles": _cost(720, (20, 10), 10), "catalogue": _cost(720, (5, 4), 100)}
    return {
        "two_hours_200_tiles_ms": _cost(7200, (20, 10), 1)[0] * 1000,
        "at_ten_times": {name: {"time": own[0] / base[0], "memory": own[1] / base[1]} for name, own in grown.items()},
    }


def _cost(seconds: int, grid: tuple[int, int], videos: int) -> tuple[float, int]:
    """Seconds and bytes to read the manifests and find a tile in each."""
    manifest = reference_manifest(seconds, Layout.grid(*grid))

    def ready() -> Catalogue:
        catalogue = Catalogue(videos)
        for number in range(videos):
            version = ManifestVersion.read(f"/{number}/manifest.mpd", manifest)
            catalogue.list_version(Video(version.identifier(""), version, None), Lineage(version, 0.0))
            assert catalogue.locate(f"/{number}/t7-q2-{seconds}.m4s", "-")
        return catalogue

    times = []
    for _ in range(3):
        began = time.perf_counter()
        ready()
        times.append(time.perf_counter() - began)
    tracemalloc.start()
    ready()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(times), peak
