"""The one kind of error that is shown to users as a line, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class ViewaheadError(Exception):
    """Something the user can put right. The message names the cause."""


@contextmanager
def ungrouped() -> Iterator[None]:
    """Of a group of such errors, raises the first. From `except*`, Debian 12's Python 3.11.2 would wrap it again."""
    try:
        yield
    except ExceptionGroup as group:
        if group.split(ViewaheadError)[1]:
            raise
        first: Exception = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from None
