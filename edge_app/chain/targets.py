"""From plans to the requests that warm the cache."""

from collections.abc import Iterable, Iterator, Sequence

from edge_app.node import request_for
from prediction.planning.jobs import Job, Plan
from tiled_dash.urls import with_query
from tiled_dash.video import Stage, Track


def targets_of(planned: Iterable[tuple[Stage, Sequence[Job], Sequence[Plan]]]) -> list[tuple[str, str]]:
    """Request targets, each with its Range. Each viewer's most pressing order goes before anyone's second."""
    ranked = [each for stage, jobs, plans in planned for each in _ranked(stage, jobs, plans)]
    return [each[1:] for each in sorted(ranked, key=lambda each: each[0])]


def _ranked(stage: Stage, jobs: Sequence[Job], plans: Sequence[Plan]) -> Iterator[tuple[int, str, str]]:
    for job, plan in zip(jobs, plans, strict=True):
        for rank, (step, track) in enumerate(plan.orders):
            if request := target_of(stage.tracks[track], step, job.query):
                yield rank, *request


def target_of(track: Track, step: int, query: str | None) -> tuple[str, str] | None:
    """`query` is the viewer's own, if it is not the manifest's."""
    request = request_for(track.address(step))
    if request is None or query is None:
        return request
    return with_query(request[0], query), request[1]
