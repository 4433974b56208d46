"""Which paths a purge is for, in a form that may go through Redis."""

import hashlib
import re
from typing import NamedTuple
from urllib.parse import unquote

from tiled_dash.credentials import looks_like_token


class PathChoice(NamedTuple):
    """A prefix may hold a token, so only its length and its digest are kept."""

    prefix_length: int
    prefix_digest: str
    pattern: str

    @classmethod
    def of(cls, prefix: str = "", pattern: str = "") -> "PathChoice":
        """The paths that start with the prefix, and that the regular expression matches from their start.

        Matching has no time limit, so a pattern from outside must have been vetted.
        """
        start = unquote(prefix)
        return cls(len(start), _digest(start), pattern)

    @property
    def may_hold_credentials(self) -> bool:
        return any(map(looks_like_token, self.pattern.split("/")))

    def has(self, target: str) -> bool:
        if _digest(unquote(target)[: self.prefix_length]) != self.prefix_digest:
            return False
        return bool(re.match(self.pattern, unquote(target.partition("?")[0])))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
