"""Which shards a player's reports are for. A pose report names its session, and no video."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from tiled_dash.cmcd import POSE_KEY

# In a query it is percent-encoded, and in a header or a body NGINX has escaped its quotes.
_SESSION = re.compile(r"sid(?:=|%3[Dd])(?:%22|\\x22)(.{1,256}?)(?:%22|\\x22)")
_GENERATION_SECONDS = 30.0
_MOST_SESSIONS = 200_000


class ReportingSessions:
    """Only sessions that report are kept, so that other players' lines need not be searched."""

    def __init__(self, shard_count: int) -> None:
        self._everyone = range(shard_count)
        self.shards: dict[str, list[int]] = {}
        """Where each session's requests for segments have gone. It may play several videos."""
        self._reported: set[str] = set()
        self._tidied = 0.0

    def note(self, line: str, shard: int) -> None:
        """For a request that goes to this shard."""
        shards = self.shards.get(_session_in(line))
        if shards is not None and shard not in shards:
            shards.append(shard)

    def shards_for(self, report: str) -> Sequence[int]:
        """All of them, until the session's next request shows which has its video. None, if it has no pose."""
        if not (session := _session_in(report)):
            return self._everyone if POSE_KEY in report else ()
        if session not in self.shards and len(self.shards) >= _MOST_SESSIONS:
            return self._everyone
        self._reported.add(session)
        return self.shards.setdefault(session, []) or self._everyone

    def tidy(self, now: float) -> None:
        if now - self._tidied > _GENERATION_SECONDS:
            self.shards = {session: self.shards[session] for session in self._reported}
            self._reported, self._tidied = set(), now


def _session_in(line: str) -> str:
    if not (match := _SESSION.search(line)):
        return ""
    return unquote(match[1]) if "%" in match[1] else match[1]
