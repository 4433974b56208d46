"""What is compared, and what each difference amounts to in words."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

Run = Mapping[str, Any]
GAIN, LOSS, SAME, UNSURE, UNMEASURED = "better", "worse", "no gain", "cannot tell", "not measured"


class Measure(NamedTuple):
    title: str
    key: str
    """In a run's results, with a dot before a part."""
    shown: Callable[[float], str]
    least_difference: float
    """What a viewer or an operator would notice, however small the figures."""
    noise: float = 0.1
    """The share of a figure by which it may differ by chance."""
    is_cost: bool = False
    """The operator's, rather than something that viewers get."""
    is_share: bool = False
    """From 0 to 1, and more is better. Of all others, less is."""
    least_turns: int = 0
    """Of the head, without which the figure is chance."""

    def value(self, run: Run) -> float | None:
        name, _, part = self.key.partition(".")
        found: float | None = run[name][part] if part else run[name]
        return found

    def verdict(self, plain: float | None, ours: float | None, is_in_doubt: bool) -> str:
        if plain is None or ours is None:
            return UNMEASURED
        if is_in_doubt:
            return UNSURE
        noise = self.noise * max(plain, ours)
        if abs(ours - plain) < max(noise, self.least_difference):
            return SAME
        return GAIN if (ours > plain) == self.is_share else LOSS


_milliseconds, _share = "{:,.0f} ms".format, "{:.1%}".format
_cost = partial(Measure, is_cost=True)
MEASURES = (
    Measure("Start-up time, median", "startup_ms.p50", _milliseconds, 50),
    Measure("Freezes", "freezes", "{:,.0f}".format, 2),
    Measure("Time frozen", "frozen_seconds", "{:.1f} s".format, 0.5),
    Measure("Failed requests", "failed_requests", "{:,.0f}".format, 1),
    Measure("View at the best quality", "viewport_quality", _share, 0.01, noise=0, is_share=True),
    Measure("Time to sharp after a turn, median", "sharp_after_turn_ms.p50", _milliseconds, 20, least_turns=10),
    Measure("Time to sharp after a turn, p95", "sharp_after_turn_ms.p95", _milliseconds, 50, least_turns=40),
    _cost("Hit rate", "hit_rate", _share, 0.02, noise=0, is_share=True),
    _cost("Backhaul", "origin_bytes", lambda size: f"{size / 1e6:,.1f} MB", 50_000, noise=0.02),
    _cost("CPU, of one core", "cpu_cores", _share, 0.005),
    _cost("Memory", "memory_mb", "{:,.0f} MB".format, 10),
)


class Finding(NamedTuple):
    measure: Measure
    plain: float | None
    viewahead: float | None
    verdict: str

    @property
    def cells(self) -> list[str]:
        figures = ("–" if each is None else self.measure.shown(each) for each in (self.plain, self.viewahead))
        return [self.measure.title, *figures, self.words]

    @property
    def words(self) -> str:
        """A cost is given as a multiple too."""
        if not self.measure.is_cost or self.measure.is_share or not (self.plain and self.viewahead):
            return self.verdict
        verdict = "about the same" if self.verdict == SAME else self.verdict
        times = self.viewahead / self.plain
        return f"{verdict}: {times:.{2 if times < 3 else 0}f} times as much"


def findings(plain: Run, ours: Run, *, is_in_doubt: bool) -> list[Finding]:
    found, turns = [], min(plain["turns"], ours["turns"])
    for measure in MEASURES:
        theirs, own = measure.value(plain), measure.value(ours)
        verdict = measure.verdict(theirs, own, is_in_doubt or turns < measure.least_turns)
        found.append(Finding(measure, theirs, own, verdict))
    return found


def conclusion(found: list[Finding]) -> str:
    """What viewers get, and then what the operator does."""

    def listed(verdict: str, is_cost: bool) -> str:
        titles = (each.measure.title for each in found if (each.verdict, each.measure.is_cost) == (verdict, is_cost))
        names = (title.partition(",")[0] for title in titles)
        return ", ".join(dict.fromkeys(name if name.isupper() else name.lower() for name in names))

    sentences = []
    for whom, is_cost in (("viewers", False), ("the operator", True)):
        gains, losses = listed(GAIN, is_cost), listed(LOSS, is_cost)
        sentences.append(f"Better for {whom}: {gains}." if gains else f"There is no gain for {whom}.")
        if losses:
            sentences.append(f"Worse for {whom}: {losses}.")
    return " ".join(sentences)
