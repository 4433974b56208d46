"""An evaluation as one HTML page."""

from typing import Any

import jinja2

from prediction.offline.chart import Axis, chart
from prediction.offline.evaluation import SIGNALS


def render_report(results: dict[str, Any], title: str) -> str:
    pages = jinja2.Environment(loader=jinja2.PackageLoader("prediction.offline", "."), autoescape=True)
    pages.filters["percent"] = lambda share: "–" if share is None else f"{share:.1%}"
    pages.filters["figure"] = lambda value, digits=2: "–" if value is None else f"{value:.{digits}f}"
    calibration = {
        "auto": [(row["predicted"], row["observed"]) for row in results["calibration"]],
        "ideal": [(0, 0), (1, 1)],
    }
    return pages.get_template("report.html.j2").render(
        results,
        title=title,
        meanings=SIGNALS,
        trade_off=trade_off_chart(results["predictors"]),
        reliability=chart(
            calibration, Axis("Predicted chance", 0, 1, True), Axis("Share of tiles then in view", 0, 1, True)
        ),
    )


def trade_off_chart(rows: list[dict[str, Any]]) -> str:
    """`none` is left to the table: it would squeeze the others into the top of the plot."""
    series: dict[str, list[tuple[float, float]]] = {"auto": [], "seaware": []}
    labels: dict[str, list[str]] = {}
    for row in rows:
        if row["predictor"] != "none" and row["hit_rate"] is not None:
            series.setdefault(row["predictor"], []).append((row["overfetch"], row["hit_rate"]))
            labels.setdefault(row["predictor"], []).append(_label(row))
    points = [(0.0, 0.99), (0.5, 1.0), *(point for each in series.values() for point in each)]
    across = Axis("Overfetch", min(x for x, _ in points), max(x for x, _ in points) * 1.03)
    return chart(series, across, Axis("Hit rate", min(y for _, y in points) - 0.01, 1, True), labels)


def _label(row: dict[str, Any]) -> str:
    if row["predictor"] == "auto":
        return f"budget {row['budget']:g}"
    return f"k = {row['horizon']}" if row["predictor"] == "seaware" else str(row["predictor"])
