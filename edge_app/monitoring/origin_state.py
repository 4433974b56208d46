"""The origin's state, judged by the edge's own latest requests to it. It is never probed."""

from collections.abc import Iterable
from typing import NamedTuple

STATES = ("down", "failing", "slow", "up", "unknown")
"""The worst first."""
WINDOW_SECONDS = 5.0
SLOW_SECONDS = 0.5
FORGOTTEN_SECONDS = 60.0
_UNANSWERED_IN_A_ROW = 3
_FAILING_SHARE = 0.05


class OriginEvidence(NamedTuple):
    """Of the latest requests, as `OriginWatch` chooses them."""

    latest: float = 0.0
    fetches: int = 0
    failed: int = 0
    """With 5xx or 429, cut short, or unanswered."""
    slow: int = 0
    unanswered_in_a_row: int = 0
    by_backup: int = 0

    @classmethod
    def merged(cls, of_shards: Iterable["OriginEvidence"]) -> "OriginEvidence":
        newest, *others = sorted(of_shards, reverse=True) or [cls()]
        fresh = [newest, *(each for each in others if newest.latest - each.latest <= WINDOW_SECONDS)]
        return cls(
            newest.latest,
            sum(each.fetches for each in fresh),
            sum(each.failed for each in fresh),
            sum(each.slow for each in fresh),
            sum(each.unanswered_in_a_row for each in fresh) if newest.unanswered_in_a_row else 0,
            sum(each.by_backup for each in fresh),
        )

    def state(self, now: float) -> str:
        return self.last_state if now - self.latest <= FORGOTTEN_SECONDS else "unknown"

    def is_on_backup(self, now: float) -> bool:
        return self.state(now) == "up" and 2 * self.by_backup > self.fetches

    @property
    def last_state(self) -> str:
        if not self.fetches:
            return "unknown"
        if self.unanswered_in_a_row >= min(_UNANSWERED_IN_A_ROW, self.fetches):
            return "down"
        if self.failed >= max(min(2, self.fetches), _FAILING_SHARE * self.fetches):
            return "failing"
        return "slow" if 2 * self.slow > self.fetches else "up"


def worst(states: Iterable[str]) -> str:
    return min(states, key=STATES.index, default="unknown")
