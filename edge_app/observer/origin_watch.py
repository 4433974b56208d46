"""How the latest requests to the origin went."""

import re
from collections import deque
from itertools import takewhile
from typing import NamedTuple

from edge_app.monitoring.origin_state import SLOW_SECONDS, WINDOW_SECONDS, OriginEvidence
from edge_app.nginx.request_log import LineKind
from edge_app.observer.traffic import ABANDONED, is_origin_error

_LINE = re.compile(rf"\n{LineKind.FETCHED}\t(\d+\.\d+)\t(\d+\.\d+)\t(\d{{3}})\t([\w-]+)\t", re.ASCII)
_REMEMBERED = 1000
_LAST_FEW = 3  # stand for an origin that has not been asked within the window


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
        fetches = [each for each in newest_first if not each.abandoned or each.wait >= SLOW_SECONDS]
        if not fetches:
            return OriginEvidence()
        latest = fetches[0].ended
        if not (recent := [each for each in fetches if now - each.ended <= WINDOW_SECONDS]):
            last_few = [each for each in fetches[:_LAST_FEW] if latest - each.ended <= WINDOW_SECONDS]
            # If the very last went well, the origin has recovered for all that is known.
            recent = list(takewhile(lambda each: not each.failed, last_few)) or last_few
        return OriginEvidence(
            latest=latest,
            fetches=len(recent),
            failed=sum(each.failed for each in recent),
            slow=sum(each.wait >= SLOW_SECONDS for each in recent),
            unanswered_in_a_row=len(list(takewhile(lambda each: each.unanswered, recent))),
            by_backup=sum(each.outcome == "BACKUP" for each in recent),
        )
