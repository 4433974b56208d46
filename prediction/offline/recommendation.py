"""The budget that an evaluation speaks for."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Row: TypeAlias = Mapping[str, Any]

# Hit rate that is worth as much again as a plain cache's origin traffic: half a point for each tenth.
_WORTHWHILE_GAIN = 0.05


def recommend(rows: Sequence[Row]) -> dict[str, Any]:
    """From the rows of `none` and of `auto` at rising budgets. `budget` is None where none is worth its traffic."""
    plain = next(row for row in rows if row["predictor"] == "none")
    tried = [row for row in rows if row["predictor"] == "auto" and row["hit_rate"] is not None]
    if not tried:
        return _result(None, None, None, None, ["No request was for a tile in view, so there is nothing to go by."])

    def traffic(row: Row) -> float:
        return float((1 + (row["overfetch"] or 0)) / (1 + (plain["overfetch"] or 0)))

    def outcome(row: Row) -> str:
        return f"a hit rate of {row['hit_rate']:.1%} for {traffic(row):.2f} times"

    best = max([plain, *tried], key=lambda row: row["hit_rate"] - _WORTHWHILE_GAIN * traffic(row))
    if best is plain:
        highest = max(tried, key=lambda row: row["hit_rate"])
        sentences = [
            f"Use --predictor none: a plain cache has a hit rate of {plain['hit_rate']:.1%} here.",
            f"At best, --overfetch {highest['budget']:g} gives {outcome(highest)} its origin traffic.",
        ]
        return _result(None, plain["hit_rate"], 1.0, plain["hit_rate"], sentences)
    sentences = [
        f"Use --overfetch {best['budget']:g}: it gives {outcome(best)} the origin traffic of a plain cache, "
        f"whose hit rate is {plain['hit_rate']:.1%}."
    ]
    position = tried.index(best)
    for row in tried[max(0, position - 1) : position + 2]:
        if row is not best:
            sentences.append(f"--overfetch {row['budget']:g} gives {outcome(row)} the traffic.")
    if best is tried[-1]:
        sentences.append("No higher budget was tried; --budgets names others.")
    return _result(best["budget"], best["hit_rate"], traffic(best), plain["hit_rate"], sentences)


def _result(
    budget: float | None, hit_rate: float | None, traffic: float | None, plain: float | None, sentences: list[str]
) -> dict[str, Any]:
    return {
        "budget": budget,
        "hit_rate": hit_rate,
        "origin_traffic": traffic,
        "plain_hit_rate": plain,
        "text": " ".join(sentences),
    }
