"""Putting one question to the observers of some sites, and adding up what they count."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

from edge_app.monitoring.metrics import GAUGES, add_up
from edge_app.monitoring.origin_state import OriginEvidence
from edge_app.monitoring.recent_replies import Steps
from edge_app.node import Node
from edge_app.observer.pool.query_client import ask
from host_system.errors import ViewaheadError

NO_SITES = "no site has been provisioned yet"


class Answer(NamedTuple):
    observer: Node
    content: Any


@dataclass(frozen=True)
class ObserverPoll:
    answers: list[Answer]
    silent: list[Node]
    """The observers that gave none."""

    @classmethod
    def of(cls, sites: Sequence[Node], question: str, **arguments: Any) -> "ObserverPoll":
        if not sites:
            return cls([], [])
        processes = sites[0].shards()
        # Side by side, so that several frozen observers take no longer than one.
        with ThreadPoolExecutor(len(processes)) as pool:
            replies = list(pool.map(lambda each: ask(each.observer_name, sites, question, **arguments), processes))
        answers, silent = [], []
        for site, (shard, reply) in product(sites, enumerate(replies)):
            observer = replace(site, shard=shard)
            if site.site in reply:
                answers.append(Answer(observer, reply[site.site]))
            else:
                silent.append(observer)
        return cls(answers, silent)

    def or_refusal(self) -> "ObserverPoll":
        if not self.answers:
            raise ViewaheadError("the observer does not answer" if self.silent else NO_SITES)
        return self

    def whole(self) -> "ObserverPoll":
        if self.silent:
            raise ViewaheadError("the observer does not answer")
        return self

    def found(self) -> Answer | None:
        """For a question about one video. None only if every observer has denied knowing it."""
        answer = next((each for each in self.answers if each.content is not None), None)
        if answer is None:
            self.whole()
        return answer

    def of_site(self, site: Node) -> "ObserverPoll":
        answers = [each for each in self.answers if each.observer.site == site.site]
        return ObserverPoll(answers, [each for each in self.silent if each.site == site.site])

    # The rest reads the answers to `figures`.

    @cached_property
    def totals(self) -> dict[str, float]:
        return add_up(each.content["totals"] for each in self.answers)

    @cached_property
    def recent(self) -> dict[str, float]:
        return add_up(each.content["recent"] for each in self.answers)

    @cached_property
    def steps(self) -> Steps:
        return [step for each in self.answers for step in each.content.get("steps", ())]

    @cached_property
    def gauges(self) -> dict[str, float]:
        values = {name: [each.content["gauges"].get(name, 0) for each in self.answers] for name in GAUGES}
        return {name: GAUGES[name].merge(own) for name, own in values.items()}

    @cached_property
    def admission(self) -> dict[str, Any]:
        """Of the observer that sheds most."""
        return dict(min((each.content["admission"] for each in self.answers), key=itemgetter("share")))

    @cached_property
    def last_overload_cause(self) -> str | None:
        """If there was one in the last ten minutes."""
        overloads = [overload for each in self.answers if (overload := each.content["last_overload"])]
        return str(max(overloads)[1]) if overloads else None

    @cached_property
    def reasons(self) -> list[tuple[str, str, str]]:
        """The id, path and reason of each video lately asked for that needs the operator's attention."""
        return [each for answer in self.answers for each in answer.content["reasons"]]

    @cached_property
    def origin(self) -> OriginEvidence:
        """Of one site."""
        return OriginEvidence.merged(OriginEvidence(*each.content["origin"]) for each in self.answers)
