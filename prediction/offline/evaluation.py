"""Every predictor on the same visits, and `auto` at several budgets and with each of its signals."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from prediction.admission.account import Account
from prediction.following.engine import Policy
from prediction.following.session import ViewerSession
from prediction.following.tile_layer import TileRequest
from prediction.following.video_state import VideoState
from prediction.offline.accuracy import Accuracy
from prediction.offline.recommendation import recommend
from prediction.offline.reference_video import ORIGIN_DELAY
from prediction.offline.simulator import SimulatedVideo, Visit, simulate
from prediction.planning.predictor_interface import Predictor, VideoContext, ViewQuery
from prediction.predictors import PREDICTORS
from prediction.predictors.auto.predictor import AUTO
from prediction.predictors.same import SAME
from prediction.predictors.seaware.predictor import SEAWARE
from prediction.views.crowd import Crowd
from tiled_dash.geometry.sphere import Floats
from tiled_dash.video import INITIALIZATION, TiledPeriod

BUDGETS = (0.1, 0.25, 0.5, 1.0)
_BASELINES = ("none", "same", "ring", "everything")
_UNLIMITED = 100.0  # a rule fetches what it names, whatever that wastes


class Trial(NamedTuple):
    predictor: str
    horizon: int
    budget: float = _UNLIMITED
    signals: str = "all"


SIGNALS = {
    "last view": "Only the newest view.",
    "motion": "The viewer's own motion.",
    "objects": "Motion, with the SFD and VOSM.",
    "crowd": "Motion, with earlier viewers.",
    "all": "All that is at hand.",
    "pose": "All that, with the head's pose told with each request.",
    "reports": "All that, with the head's pose reported ten times a second.",
}


class Evaluation(NamedTuple):
    visits: Sequence[Visit]
    origin_delay: float = ORIGIN_DELAY
    auto: Predictor = AUTO
    knows_poses: bool = True

    def run(self, trial: Trial) -> dict[str, Any]:
        signals = trial.signals
        simulated_videos = {
            visit.simulated_video: _with_signals(visit.simulated_video, signals) for visit in self.visits
        }
        visits = [
            visit._replace(simulated_video=simulated_videos[visit.simulated_video], tells_pose=signals == "pose")
            for visit in self.visits
        ]
        if signals != "reports":
            visits = [visit._replace(pose_reports=()) for visit in visits]
        oracle = trial.predictor == "oracle"
        policy = Policy("none" if oracle else trial.predictor, trial.horizon, trial.budget)
        predictor = _Limited(self.auto, signals) if trial.predictor == "auto" else None
        counters = simulate(visits, policy, self.origin_delay, predictor, oracle=oracle)
        return trial._asdict() | {"budget": trial.budget if predictor else None} | counters.measures()

    def run_all(self, trials: Sequence[Trial], cores: int, advance: Callable[[float], None]) -> list[dict[str, Any]]:
        # Forked, so that the workers have the videos without their being copied to each.
        with ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _adopt, (self,)) as pool:
            results = []
            for result in pool.map(_run_adopted, trials):
                results.append(result)
                advance(1 / len(trials))
        return results

    def trials(self, budgets: Sequence[float], budget: float, horizon: int) -> list[Trial]:
        """The signals are compared at `budget`."""
        signals = ["last view", "motion"]
        if any(visit.simulated_video.semantics for visit in self.visits):
            signals += ["objects", "crowd"]
        if self.knows_poses:
            signals.append("pose")
        if any(visit.pose_reports for visit in self.visits):
            signals.append("reports")
        others = [name for name in PREDICTORS if name not in (*_BASELINES, "seaware", "auto")]
        return [
            *(Trial(name, 1) for name in (*_BASELINES, *others, "oracle")),
            *(Trial("seaware", ahead) for ahead in (1, 2, 5)),
            *(Trial("auto", horizon, each) for each in sorted({*budgets, budget})),
            *(Trial("auto", horizon, budget, each) for each in signals),
        ]

    def accuracy(self) -> dict[str, Accuracy]:
        scores = {"same": (SAME, Accuracy()), "seaware": (SEAWARE, Accuracy()), "auto": (self.auto, Accuracy())}
        for visit in self.visits:
            for period, first, views in _views(visit):
                context = VideoContext(period, visit.simulated_video.semantics, visit.simulated_video.crowd.rows)
                for predictor, accuracy in scores.values():
                    accuracy.add(predictor, context, first, views, len(views))
        return {name: accuracy for name, (_, accuracy) in scores.items()}


def evaluate(
    evaluation: Evaluation,
    budgets: Sequence[float],
    budget: float,
    horizon: int,
    cores: int,
    advance: Callable[[float], None],
) -> dict[str, Any]:
    results = evaluation.run_all(evaluation.trials(budgets, budget, horizon), cores, advance)
    accuracy = evaluation.accuracy()
    by_signals = {each["signals"]: each for each in results if each["predictor"] == "auto" and each["budget"] == budget}
    predictors = [each for each in results if each["signals"] == "all"]
    return {
        "viewers": len(evaluation.visits),
        "requests": sum(len(round_.asks) for visit in evaluation.visits for round_ in visit.rounds),
        "origin_delay_ms": evaluation.origin_delay * 1000,
        "predictors": predictors,
        "signals": [by_signals[name] for name in SIGNALS if name in by_signals],
        "accuracy": {name: each.measures() for name, each in accuracy.items()},
        "calibration": accuracy["auto"].calibration(),
        "recommendation": recommend(predictors),
    }


def _with_signals(simulated_video: SimulatedVideo, signals: str) -> SimulatedVideo:
    return replace(
        simulated_video,
        semantics=simulated_video.semantics if signals in ("objects", "all", "pose", "reports") else None,
        crowd=simulated_video.crowd if signals in ("crowd", "all", "pose", "reports") else Crowd(),
    )


class _Limited(NamedTuple):
    """`auto` without what it would otherwise learn during the trial."""

    auto: Predictor
    signals: str
    eager: bool = False

    def predict(self, context: VideoContext, queries: Sequence[ViewQuery]) -> list[Floats]:
        if self.signals == "last view":
            latest = [
                each.history._replace(views=each.history.views[:1], samples=each.history.samples[:1])
                for each in queries
            ]
            queries = [each._replace(history=history) for each, history in zip(queries, latest, strict=True)]
        alone = self.signals in ("last view", "motion", "objects")
        return self.auto.predict(context._replace(crowd={}) if alone else context, queries)


def _views(visit: Visit) -> Iterator[tuple[TiledPeriod, int, list[int]]]:
    """Unbroken runs of the views that the visit's requests show, each with its Period and first segment."""
    video = visit.simulated_video.video
    session, seen = ViewerSession(VideoState("", video), video, 0, 0.0, (Account(0),)), {}
    for round_ in visit.rounds:
        for period, track, segment_index in round_.asks:
            if track.tile is not None and segment_index != INITIALIZATION:
                layer, _ = session.note_tile(
                    TileRequest(period, track, track.tile, segment_index, max(round_.time, -1.0)), 0.1
                )
                if segment := layer.segments.get(segment_index):
                    seen[segment_index] = layer, segment
    views = {segment_index: layer.zones(segment).view for segment_index, (layer, segment) in seen.items()}
    for (period, _), run in groupby(enumerate(sorted(seen)), lambda item: (seen[item[1]][1].period, item[1] - item[0])):
        segment_indices = [segment_index for _, segment_index in run]
        yield period, segment_indices[0], [views[segment_index] for segment_index in segment_indices]


_adopted: list[Evaluation] = []


def _adopt(evaluation: Evaluation) -> None:
    _adopted.append(evaluation)


def _run_adopted(trial: Trial) -> dict[str, Any]:
    return _adopted[-1].run(trial)
