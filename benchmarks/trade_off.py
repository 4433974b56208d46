"""Hit rate against overfetch for every predictor: the stock player on the test videos, with viewers 1 to 43 before."""

from typing import Any

from benchmarks.prediction import visits
from benchmarks.support import data
from host_system.processes import cores
from prediction.offline.evaluation import BUDGETS, Evaluation
from prediction.offline.report import trade_off_chart


def run(quick: bool) -> dict[str, Any]:
    evaluation = Evaluation(visits(data.TEST_VIDEOS, "stock", 120 if quick else 1000, annotated=False))
    trials = [trial for trial in evaluation.trials(BUDGETS, 0.5, 5) if trial.signals == "all"]
    return {"predictors": evaluation.run_all(trials, cores(), lambda _: None)}


def plot(result: dict[str, Any]) -> str:
    return trade_off_chart(result["predictors"])
