"""/metrics. A site's observers are added up, and a lone --origin has no `site` label."""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from edge_app.monitoring import metrics
from edge_app.monitoring.advice import KINDS_OF_REASON
from edge_app.monitoring.disk import Disk
from edge_app.monitoring.metrics import BUCKETS, STATUS_CLASSES, SUM_NAMES, Totals, add_up, buckets_of
from edge_app.monitoring.observer_poll import ObserverPoll
from edge_app.monitoring.origin_state import STATES
from edge_app.node import Node

_Labels = dict[str, str]


class _Run(NamedTuple):
    """One observer's process."""

    since: float
    totals: Totals
    earlier: Totals
    """Of the processes that it replaced."""


class RisingTotals:
    """If a sum fell because one of several observers restarted, Prometheus would count all the others' again."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, int], _Run] = {}
        self._lock = threading.Lock()

    def of(self, poll: ObserverPoll) -> Totals:
        if len(poll.answers) == 1:
            return poll.totals
        parts: list[Totals] = []
        with self._lock:
            for observer, content in poll.answers:
                key = observer.site, observer.shard
                last = self._runs.get(key) or _Run(content["since"], {}, {})
                earlier = last.earlier if last.since == content["since"] else add_up([last.earlier, last.totals])
                self._runs[key] = _Run(content["since"], content["totals"], earlier)
                parts += [earlier, content["totals"]]
        return add_up(parts)


@dataclass
class Exposition:
    sites: Sequence[Node]
    poll: ObserverPoll
    rising: RisingTotals
    processes: list[dict[str, Any]]
    disk: Disk | None
    viewport: dict[str, dict[str, Any]]  # by site
    now: float

    def collect(self) -> Iterator[Metric]:
        for name, kind, key, meaning in metrics.OF_PROCESSES:
            yield _family(name, kind, meaning, [({"process": each["name"]}, each[key]) for each in self.processes])
        streams = [(_site_label(site), self.viewport[site.site]) for site in self.sites]
        for name, meaning in metrics.VIEWPORT_COUNTERS.items():
            yield _family(f"viewport_{name}", "counter", meaning, [(at, own["counts"][name]) for at, own in streams])
        for name, meaning in metrics.VIEWPORT_GAUGES.items():
            yield _family(f"viewport_{name}", "gauge", meaning, [(at, own["gauges"][name]) for at, own in streams])
        if self.disk:
            yield _derived("disk_full", [({}, self.disk.full)])
        sites = [(_site_label(site), self.poll.of_site(site)) for site in self.sites]
        yield _derived("observers_silent", [(labels, len(poll.silent)) for labels, poll in sites])
        if whole := [(labels, poll) for labels, poll in sites if not poll.silent]:
            yield from self._gauges(whole)
            yield from _counts([(labels, self.rising.of(poll)) for labels, poll in whole])

    def _gauges(self, sites: list[tuple[_Labels, ObserverPoll]]) -> Iterator[Metric]:
        for name, gauge in metrics.GAUGES.items():
            samples = [(labels, poll.gauges[name]) for labels, poll in sites]
            yield _family(name, "gauge", gauge.meaning, [({}, self.poll.gauges[name])] if gauge.of_node else samples)
        states = [(labels, poll.origin.state(self.now)) for labels, poll in sites]
        samples = [(labels | {"state": each}, each == state) for labels, state in states for each in STATES]
        yield _derived("origin_state{state}", samples)
        yield _derived("origin_on_backup", [(labels, poll.origin.is_on_backup(self.now)) for labels, poll in sites])
        yield _derived("prefetch_admission{level,cause}", [_admission(*site) for site in sites])
        yield _derived("videos_by_reason{reason}", [sample for site in sites for sample in _reasons(*site)])

    def text(self) -> bytes:
        return generate_latest(self)


def _site_label(site: Node) -> _Labels:
    return {"site": site.site} if site.site else {}


def _admission(labels: _Labels, poll: ObserverPoll) -> tuple[_Labels, float]:
    return labels | {"level": poll.admission["level"], "cause": poll.admission["cause"] or ""}, 1


def _reasons(labels: _Labels, poll: ObserverPoll) -> list[tuple[_Labels, float]]:
    """Only a reason's first words make a label: the rest may quote a manifest."""
    counts = Counter(reason.partition(":")[0] for _, _, reason in poll.reasons)
    return [(labels | {"reason": kind}, counts[kind]) for kind in KINDS_OF_REASON]


def _counts(sites: list[tuple[_Labels, Totals]]) -> Iterator[Metric]:
    for name, meaning in metrics.COUNTERS.items():
        yield _family(name, "counter", meaning, [(labels, totals.get(name, 0)) for labels, totals in sites])
    replies = [(labels | {"status": each}, totals.get(each, 0)) for labels, totals in sites for each in STATUS_CLASSES]
    yield _derived("replies_total{status}", replies)
    for name, meaning in metrics.TIMINGS.items():
        family = Metric(f"viewahead_{name}_seconds", meaning, "histogram")
        for labels, totals in sites:
            below = list(accumulate(buckets_of(totals, name)))
            for edge, count in zip((*map(str, BUCKETS), "+Inf"), below, strict=True):
                family.add_sample(f"{family.name}_bucket", labels | {"le": edge}, count)
            family.add_sample(f"{family.name}_count", labels, below[-1])
            family.add_sample(f"{family.name}_sum", labels, totals.get(SUM_NAMES[name], 0))
        yield family


def _derived(declared: str, samples: Sequence[tuple[_Labels, float]]) -> Metric:
    return _family(declared.partition("{")[0], *metrics.DERIVED[declared], samples)


def _family(name: str, kind: str, meaning: str, samples: Sequence[tuple[_Labels, float]]) -> Metric:
    family = Metric(f"viewahead_{name.removesuffix('_total')}", meaning, kind)
    for labels, value in samples:
        family.add_sample(family.name + ("_total" if kind == "counter" else ""), labels, float(value))
    return family
