"""What the SFD and the VOSM add to `auto` in the simulator, where they have the best chance to.

A video with annotated tracks is scored by a model that learned its use of side files from the other videos alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.support import data
from prediction.offline.evaluation import Evaluation, Trial
from prediction.offline.reference_video import ORIGIN_DELAY, reference_video
from prediction.offline.simulator import Visit
from prediction.offline.workloads import cold_visits
from prediction.planning.predictor_interface import Predictor
from prediction.predictors.auto.fitting import fit_to_objects, object_cases
from prediction.predictors.auto.predictor import AUTO, Auto, shipped
from prediction.predictors.seaware.model import Semantics
from tiled_dash.geometry.sphere import Floats
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.object_tracks import ObjectTrack

_OPENING_SECONDS, _SECONDS_BETWEEN_OPENINGS = 3, 10


class Situation(NamedTuple):
    player: str = "stock"
    origin_delay: float = ORIGIN_DELAY
    openings: bool = False
    """Clips of a few seconds are cut from all over the video, and each is watched as a video of its own."""


SITUATIONS = {
    "stock": Situation(),
    "origin 300 ms away": Situation(origin_delay=0.3),
    "origin 600 ms away": Situation(origin_delay=0.6),
    "batched": Situation("batched"),
    "first seconds": Situation(openings=True),
}


def run(quick: bool) -> dict[str, Any]:
    cases = {video: object_cases(data.training_video(video, 8 if quick else None)) for video in data.FITTING_VIDEOS}
    groups = {f"video {video}": ([video], without(video, cases)) for video in data.ANNOTATED_VIDEOS}
    groups["test videos"] = list(data.TEST_VIDEOS), AUTO
    return {
        group: {name: score(videos, auto, situation, 30 if quick else 1000) for name, situation in SITUATIONS.items()}
        for group, (videos, auto) in groups.items()
    }


def without(scored: int, cases: Mapping[int, Floats]) -> Predictor:
    return Auto(fit_to_objects(shipped(), np.concatenate([own for video, own in cases.items() if video != scored])))


def score(videos: Sequence[int], auto: Predictor, situation: Situation, most_seconds: int) -> dict[str, Any]:
    """The first three are for an edge that has served nobody yet."""
    visits = [visit for video in videos for visit in _visits(video, situation, most_seconds)]
    trials = {
        "motion": (visits, "motion"),
        "sfd": ([_without_vosm(visit) for visit in visits], "objects"),
        "sfd_and_vosm": (visits, "objects"),
        "history": (visits, "crowd"),
        "history_and_side_files": (visits, "all"),
    }
    results = {
        name: Evaluation(own, situation.origin_delay, auto).run(Trial("auto", 5, 0.5, signals))
        for name, (own, signals) in trials.items()
    }
    return {name: {measure: each[measure] for measure in ("hit_rate", "overfetch")} for name, each in results.items()}


def _visits(video: int, situation: Situation, most_seconds: int) -> list[Visit]:
    seconds = min(most_seconds, data.seconds_of(video))
    tracks = data.objects(video, video in data.ANNOTATED_VIDEOS)
    starts = range(0, seconds - _OPENING_SECONDS, _SECONDS_BETWEEN_OPENINGS) if situation.openings else [0]
    length = _OPENING_SECONDS if situation.openings else seconds
    return [
        visit._replace(arrives=visit.arrives + start)
        for start in starts
        for visit in cold_visits(
            reference_video(length),
            _traces_from(data.later_viewers(video), start),
            situation.player,
            history=_traces_from(data.earlier_viewers(video), start),
            objects=_tracks_within(tracks, start, start + length),
        )
    ]


def _traces_from(traces: Sequence[HeadTrace], start: float) -> list[HeadTrace]:
    return [replace(trace, time=trace.time - start) for trace in traces]


def _tracks_within(tracks: Sequence[ObjectTrack], start: float, end: float) -> list[ObjectTrack]:
    inside = [(track, (start <= track.time) & (track.time <= end)) for track in tracks]
    return [
        ObjectTrack(track.name, track.label, track.time[kept] - start, track.boxes[kept])
        for track, kept in inside
        if kept.any()
    ]


def _without_vosm(visit: Visit) -> Visit:
    semantics = visit.simulated_video.semantics
    return visit._replace(
        simulated_video=replace(visit.simulated_video, semantics=semantics and Semantics(semantics.sfd))
    )
