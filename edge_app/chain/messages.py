"""What the observer and the workers send each other. It is msgpack, never pickle."""

import hashlib
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from edge_app.chain.broker import NAMESPACE
from prediction.planning.jobs import Job, Plan, job_from_lists
from prediction.views.crowd import Excerpt

_LARGE_INTEGER = 1  # sets of more than 64 tiles or tracks


class Blob(NamedTuple):
    """A layout, a side file or a model. It goes to Redis once, and batches name it by its digest."""

    digest: str
    packed: bytes

    @classmethod
    def of(cls, content: bytes) -> "Blob":
        return cls(hashlib.sha256(content).hexdigest()[:32], zlib.compress(content, 1))


def blob_key(digest: str) -> str:
    return f"{NAMESPACE}:blob:{digest}"


class Route(NamedTuple):
    """How a worker reaches the private listener of the site that it prefetches for."""

    warm_host: str
    warm_port: int
    warm_key: str


class JobGroup(NamedTuple):
    """The jobs for one Period of one video."""

    tiles: str
    """The digest of its layout, its table of tracks, and whether the picture has a lower copy."""
    segment_duration: float
    time_of_zero: float
    sfd: str | None
    vosm: str | None
    sizes: bytes
    jobs: Sequence[Job]
    crowd: Excerpt


class Batch(NamedTuple):
    reports: str
    """The Redis list on which the observer awaits the result."""
    serial: int
    predictor: str
    model: str | None
    """The digest of the operator's own."""
    price: float
    job_groups: Sequence[JobGroup]

    @classmethod
    def from_bytes(cls, data: bytes) -> "Batch":
        batch = cls(*unpack(data))
        groups = [JobGroup(*each) for each in batch.job_groups]
        return batch._replace(job_groups=[each._replace(jobs=list(map(job_from_lists, each.jobs))) for each in groups])


class BatchResult(NamedTuple):
    serial: int
    predict_seconds: float
    plans: Sequence[Sequence[Plan] | None]
    """For each job group. None where Redis lacked a blob."""

    @classmethod
    def from_bytes(cls, data: bytes) -> "BatchResult":
        serial, seconds, plans = unpack(data)
        return cls(serial, seconds, [None if each is None else [Plan(*plan) for plan in each] for each in plans])


def pack(message: Sequence[Any]) -> bytes:
    packed: bytes = msgpack.packb(message, default=_pack_large_integer)
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data, use_list=False, strict_map_key=False, ext_hook=lambda _, value: int.from_bytes(value, "little")
    )


def _pack_large_integer(value: int) -> Any:
    return msgpack.ExtType(_LARGE_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, "little"))
