"""How the latest requests to the origin went."""

import re
from collections import deque
from itertools import takewhile
from typing import NamedTuple

from edge_app.monitoring.origin_state import FORGOTTEN_SECONDS, SLOW_SECONDS, WINDOW_SECONDS, OriginEvidence
from edge_app.nginx.request_log import LineKind
from edge_app.observer.traffic import ABANDONED, is_origin_error

_LINE = re.compile(rf"\n{LineKind.FETCHED}\t(\d+\.\d+)\t(\d+\.\d+)\t(\d{{3}})\t([\w-]+)\t", re.ASCII)
_REMEMBERED = 1000
_LAST_FEW = 3  # count even before the window, so that a seldom asked origin is not judged by one


class _Fetch(NamedTuple):
    ended: float
    wait: float
    status: int
    outcome: str

    @property
    def abandoned(self) -> bool:
        """By the edge, before the origin had answered."""
        return self.status == ABANDONED and self.outcome == "SILENT"

    @property
    def failed(self) -> bool:
        return is_origin_error(self.status, self.outcome)

    @property
    def slow(self) -> bool:
        return self.wait >= SLOW_SECONDS

    @property
    def by_backup(self) -> bool:
        return self.outcome == "BACKUP"

    @property
    def went_well(self) -> bool:
        return not (self.failed or self.slow or self.by_backup)

    @property
    def unanswered(self) -> bool:
        return self.outcome == "SILENT" and not self.abandoned


class OriginWatch:
    def __init__(self) -> None:
        self._fetches: deque[tuple[str, str, str, str]] = deque(maxlen=_REMEMBERED)

    def read(self, lines: str) -> None:
        self._fetches.extend(_LINE.findall("\n" + lines))

    def evidence(self, now: float) -> OriginEvidence:
        newest_first = (
            _Fetch(float(ended), float(wait), int(status), outcome)
            for ended, wait, status, outcome in reversed(self._fetches)
        )
        # One that was soon abandoned says nothing of the origin.
        fetches = [each for each in newest_first if not each.abandoned or each.slow]
        if not fetches:
            return OriginEvidence()
        recent = _to_judge_by(fetches, now)
        return OriginEvidence(
            latest=fetches[0].ended,
            fetches=len(recent),
            failed=sum(each.failed for each in recent),
            slow=sum(each.slow for each in recent),
            unanswered_in_a_row=len(list(takewhile(lambda each: each.unanswered, recent))),
            by_backup=sum(each.by_backup for each in recent),
        )


def _to_judge_by(fetches: list[_Fetch], now: float) -> list[_Fetch]:
    """From WINDOW_SECONDS before the latest that went badly, so that only another such can worsen the state.

    Once that is as long ago, and one has gone well since, the origin has recovered. Both lists have the newest first.
    """
    good = list(takewhile(lambda each: each.went_well, fetches))
    if len(good) == len(fetches) or (good and now - fetches[len(good)].ended > WINDOW_SECONDS):
        return [each for each in good if good[0].ended - each.ended <= WINDOW_SECONDS]
    went_badly = fetches[len(good)].ended
    within_window = [each for each in fetches if went_badly - each.ended <= WINDOW_SECONDS]
    last_few = [each for each in fetches[: len(good) + _LAST_FEW] if went_badly - each.ended <= FORGOTTEN_SECONDS]
    return max(within_window, last_few, key=len)
