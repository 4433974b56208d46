"""From plans to the requests that warm the cache."""

from collections.abc import Iterable, Iterator, Sequence

from edge_app.node import request_for
from prediction.jobs import Job, Plan
from tiled_dash.urls import with_query
from tiled_dash.video import Stage


def targets_of(planned: Iterable[tuple[Stage, Sequence[Job], Sequence[Plan]]]) -> list[tuple[str, str]]:
    """Request targets, each with its Range. Each viewer's most pressing order goes before anyone's second."""
    ranked = [each for stage, jobs, plans in planned for each in _ranked(stage, jobs, plans)]
    return [each[1:] for each in sorted(ranked, key=lambda each: each[0])]


def _ranked(stage: Stage, jobs: Sequence[Job], plans: Sequence[Plan]) -> Iterator[tuple[int, str, str]]:
    for job, plan in zip(jobs, plans, strict=True):
        for rank, (step, track) in enumerate(plan.orders):
            if request := request_for(stage.tracks[track].address(step)):
                target, byte_range = request
                yield rank, target if job.query is None else with_query(target, job.query), byte_range
