"""Setting the QoE of PARSEC beside that of other methods, for the same viewers on the same links."""

from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np

from tile_player.super_resolution.scoring import Scores

ORDINARY_AGAIN = "ordinary_again"
"""Ordinary video a second time, with other delays at the edge. Its difference from the first is the noise floor."""


class Viewing(NamedTuple):
    clip: str
    link: str
    viewer: int
    method: str
    scores: Scores

    @property
    def case(self) -> tuple[str, str, int, str]:
        return self.clip, self.link, self.viewer, self.method


def comparison(viewings: Sequence[Viewing], thin_links: Sequence[str]) -> dict[str, Any]:
    by_link = _grouped(viewings, "link")
    against_itself = {link: _gain(own, ORDINARY_AGAIN, "ordinary_video") for link, own in by_link.items()}
    return {
        **_gains(viewings, thin_links),
        "qoe_vs_ordinary_standard_error": {link: _standard_error(own) for link, own in by_link.items()},
        "ordinary_vs_itself_worst": min(against_itself.values()),
        "ordinary_vs_itself": against_itself,
        "clips": {clip: _gains(own, thin_links) for clip, own in _grouped(viewings, "clip").items()},
        "links": {link: _summaries(own) for link, own in by_link.items()},
    }


def live_beside_virtual(live: Sequence[Viewing], virtual: Sequence[Viewing]) -> dict[str, Any]:
    """Each live viewing is paired with that of the same viewer, clip, link and method on the virtual clock."""
    by_case = {each.case: each for each in virtual}
    paired = [by_case[each.case] for each in live]
    live_qoe, virtual_qoe = (np.array([fmean(each.scores.qoe) for each in own]) for own in (live, paired))
    paired_by_link = _grouped(paired, "link")
    return {
        "qoe_less_virtual": {"mean": (live_qoe - virtual_qoe).mean(), "mean_size": abs(live_qoe - virtual_qoe).mean()},
        "correlation_with_virtual": np.corrcoef(live_qoe, virtual_qoe)[0, 1],
        "links": {
            link: {
                method: {**summary, "virtual_qoe": _qoe(paired_by_link[link], method)}
                for method, summary in _summaries(own).items()
            }
            for link, own in _grouped(live, "link").items()
        },
    }


def _gains(viewings: Sequence[Viewing], thin_links: Sequence[str]) -> dict[str, Any]:
    thin = [each for each in viewings if each.link in thin_links]
    over_ordinary = {link: _gain(own, "parsec", "ordinary_video") for link, own in _grouped(viewings, "link").items()}
    return {
        "qoe_gain_over_ordinary_video": _gain(thin, "parsec", "ordinary_video"),
        "qoe_gain_from_rebuilding": _gain(thin, "parsec", "bicubic"),
        "qoe_gain": _gain(thin, "parsec", "with_neighbours"),
        "qoe_vs_ordinary_worst": min(over_ordinary.values()),
        "qoe_vs_ordinary": over_ordinary,
        "qoe_on_thin_links": {method: _qoe(thin, method) for method in _grouped(thin, "method")},
    }


def _gain(viewings: Sequence[Viewing], method: str, baseline: str) -> float:
    return (_qoe(viewings, method) - _qoe(viewings, baseline)) / abs(_qoe(viewings, baseline))


def _standard_error(viewings: Sequence[Viewing]) -> float:
    """Of PARSEC's gain over ordinary video. One head trace is one sample, whatever the number of clips."""
    by_viewer = _grouped(viewings, "viewer").values()
    differences = [_qoe(own, "parsec") - _qoe(own, "ordinary_video") for own in by_viewer]
    return float(stdev(differences) / np.sqrt(len(differences)) / abs(_qoe(viewings, "ordinary_video")))


def _qoe(viewings: Iterable[Viewing], method: str) -> float:
    return fmean(qoe for each in viewings if each.method == method for qoe in each.scores.qoe)


def _summaries(viewings: Sequence[Viewing]) -> dict[str, dict[str, Any]]:
    pooled: dict[str, Scores] = {}
    for each in viewings:
        pooled.setdefault(each.method, Scores()).add(each.scores)
    return {method: scores.summary() for method, scores in pooled.items()}


def _grouped(viewings: Iterable[Viewing], field: str) -> dict[Any, list[Viewing]]:
    groups: dict[Any, list[Viewing]] = {}
    for each in viewings:
        groups.setdefault(getattr(each, field), []).append(each)
    return groups
