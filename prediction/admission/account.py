"""One client's fair share: the bytes that it may still waste."""

_MOST_SAVED = 3  # advances


class Account:
    """A prefetch is charged when it is admitted, and paid back when someone asks for it."""

    __slots__ = ("advance", "balance")

    def __init__(self, advance: float) -> None:
        self.balance = self.advance = advance

    def raise_advance(self, advance: float) -> None:
        self.balance += max(0.0, advance - self.advance)
        self.advance = max(advance, self.advance)

    def add(self, size: float) -> None:
        self.balance = min(_MOST_SAVED * self.advance, self.balance + size)
