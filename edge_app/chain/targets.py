"""From plans to the requests that warm the cache."""

from collections.abc import Iterable, Iterator, Sequence

from edge_app.node import request_for
from prediction.planning.jobs import Job, Plan
from tiled_dash.urls import with_query
from tiled_dash.video import TiledPeriod, Track


def targets_of(planned: Iterable[tuple[TiledPeriod, Sequence[Job], Sequence[Plan]]]) -> list[tuple[str, str]]:
    """Request targets, each with its Range. Each viewer's most pressing order goes before anyone's second."""
    ranked = [each for period, jobs, plans in planned for each in _ranked(period, jobs, plans)]
    return [each[1:] for each in sorted(ranked, key=lambda each: each[0])]


def _ranked(period: TiledPeriod, jobs: Sequence[Job], plans: Sequence[Plan]) -> Iterator[tuple[int, str, str]]:
    for job, plan in zip(jobs, plans, strict=True):
        for rank, (segment_index, track) in enumerate(plan.orders):
            if request := target_of(period.tracks[track], segment_index, job.query):
                yield rank, *request


def target_of(track: Track, segment_index: int, query: str | None) -> tuple[str, str] | None:
    """`query` is the viewer's own, if it is not the manifest's."""
    request = request_for(track.address(segment_index))
    if request is None or query is None:
        return request
    return with_query(request[0], query), request[1]
