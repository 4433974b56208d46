"""The public Python interface. Every other module may change from one release to the next."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from host_system.errors import ViewaheadError
from tiled_dash.description import describe
from tiled_dash.reading import read_video
from viewahead.cli import main
from viewahead.launch import RunningEdge

__all__ = ["Edge", "ViewaheadError", "describe_manifest", "main", "serving"]


class Edge(NamedTuple):
    url: str
    admin_url: str


def describe_manifest(content: bytes, url: str) -> dict[str, Any]:
    """What `viewahead inspect --json` prints for a manifest that came from this URL. Nothing is fetched."""
    return describe(read_video(content, url))


@contextmanager
def serving(state_dir: str | os.PathLike[str], *flags: str) -> Iterator[Edge]:
    """`viewahead serve` with these flags, from when it is ready. It takes free ports unless the flags name others."""
    with RunningEdge(Path(state_dir), *flags) as edge:
        yield Edge(edge.url, edge.admin_url)
