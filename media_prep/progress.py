"""How long work tells its caller how far it is."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]
"""Called with a task's title and size. What it yields is called with each further amount done."""


@contextmanager
def unreported(title: str, total: float) -> Iterator[Callable[[float], None]]:
    yield lambda _: None
