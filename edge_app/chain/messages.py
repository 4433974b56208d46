"""What the observer and the workers send each other. It is msgpack, never pickle."""

import hashlib
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from edge_app.chain.broker import NAMESPACE
from prediction.planning.jobs import Job, Plan, PlanLimits, job_from_lists
from prediction.views.crowd import Excerpt

_LARGE_INTEGER = 1  # sets of more than 64 tiles or tracks


class Blob(NamedTuple):
    """A manifest or a side file. It goes to Redis once, and batches name it by its digest."""

    digest: str
    packed: bytes

    @classmethod
    def of(cls, content: bytes) -> "Blob":
        return cls(hashlib.sha256(content).hexdigest()[:32], zlib.compress(content, 1))


def blob_key(digest: str) -> str:
    return f"{NAMESPACE}:blob:{digest}"


class Route(NamedTuple):
    """All that a worker needs to know of the node that it works for."""

    warm_host: str
    warm_port: int
    warm_key: str
    reports: str
    """The Redis list on which the node awaits reports."""


class VideoSources(NamedTuple):
    url: str
    manifest: str
    sfd: str | None = None
    vosm: str | None = None
    indexes: str | None = None


class JobGroup(NamedTuple):
    """The jobs for one Period of one video."""

    sources: VideoSources
    period: int
    sizes: bytes
    jobs: Sequence[Job]
    crowd: Excerpt
    warm: bool = True
    """Else its URLs hold credentials, which stay on the node. The node then warms its cache itself."""


class Batch(NamedTuple):
    route: Route
    serial: int
    limits: PlanLimits
    job_groups: Sequence[JobGroup]
    model: str | None
    """The digest of the operator's own."""
    patience: float
    """Seconds that a prefetch may wait for a connection. After that it would come too late."""

    @classmethod
    def from_bytes(cls, data: bytes) -> "Batch":
        route, serial, limits, job_groups, model, patience = unpack(data)
        return cls(
            Route(*route),
            serial,
            PlanLimits(*limits),
            [
                JobGroup(VideoSources(*sources), period, sizes, [job_from_lists(job) for job in jobs], crowd, warm)
                for sources, period, sizes, jobs, crowd, warm in job_groups
            ],
            model,
            patience,
        )


class BatchResult(NamedTuple):
    serial: int
    predict_seconds: float
    plans: Sequence[Sequence[Plan] | None]
    """For each job group. None where Redis lacked its sources."""
    dropped: int = 0
    """Prefetches that ran out of patience since the worker's last report."""

    @classmethod
    def from_bytes(cls, data: bytes) -> "BatchResult":
        (serial, seconds, plans), dropped = unpack(data)
        plans = [None if each is None else [Plan(*plan) for plan in each] for each in plans]
        return cls(serial, seconds, plans, dropped)


def pack(message: Sequence[Any]) -> bytes:
    packed: bytes = msgpack.packb(message, default=_pack_large_integer)
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data, use_list=False, strict_map_key=False, ext_hook=lambda _, value: int.from_bytes(value, "little")
    )


def _pack_large_integer(value: int) -> Any:
    return msgpack.ExtType(_LARGE_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, "little"))
