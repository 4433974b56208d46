"""Dropping the lines of a client that asks faster than any player, before they cost anything to read."""

from collections import Counter

_WINDOW_SECONDS = 0.25
_MOST_IN_A_WINDOW = 2000  # 8,000 a second: more than all the viewers behind one address
_MOST_SHUT_OUT, _SHORTEST_MARK = 16, 8
_FLOODED_BATCH_BYTES = 2**14


class FloodFilter:
    def __init__(self) -> None:
        self.seen = Counter[str]()
        """Requests in this window, by some text that is in all of one client's lines."""
        self._shut_out = Counter[str]()
        self._window_ends = 0.0

    def within_limit(self, lines: str, now: float) -> tuple[str, int]:
        """The lines to read, and the number dropped."""
        if abs(now - self._window_ends) > 1 or now > self._window_ends:
            flooding = [mark for mark, count in self.seen.most_common(_MOST_SHUT_OUT) if count > _MOST_IN_A_WINDOW]
            flooding += [mark for mark, count in self._shut_out.items() if count > _MOST_IN_A_WINDOW / 2]
            self._shut_out = Counter({mark: 0 for mark in flooding[:_MOST_SHUT_OUT] if len(mark) >= _SHORTEST_MARK})
            self._window_ends, self.seen = now + _WINDOW_SECONDS, Counter()
        if len(lines) > _FLOODED_BATCH_BYTES:  # at once: a whole window of a flood takes as long again to read
            for mark, count in self.seen.most_common(_MOST_SHUT_OUT - len(self._shut_out)):
                if count > _MOST_IN_A_WINDOW and len(mark) >= _SHORTEST_MARK:
                    self._shut_out.setdefault(mark, 0)
        if not self._shut_out:
            return lines, 0
        total = lines.count("\n")
        for mark in self._shut_out:
            self._shut_out[mark] += (count := lines.count(mark))
            if count >= total:
                return "", total
            if count:
                lines = "".join([line + "\n" for line in lines[:-1].split("\n") if mark not in line])
        return lines, total - lines.count("\n")
