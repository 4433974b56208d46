"""How every command prints: JSON, tables and figures."""

import argparse
import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from media_prep.progress import Advance, TimeEstimate

_LOG_SECONDS = 10


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2))


def say(text: str) -> None:
    """Text from a file must not be able to steer the terminal."""
    print("".join(each if each.isprintable() else "?" for each in text))


def print_table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [list(titles), *(["–" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        if any(row):
            say("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def counted(number: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


def figure(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def root_cause(error: BaseException) -> str:
    while error.__context__:
        error = error.__context__
    return str(getattr(error, "strerror", None) or error or type(error).__name__)


@contextmanager
def live_line(text: Callable[[], str]) -> Iterator[None]:
    """A line on the terminal that is kept up to date, and gone afterwards."""
    with Live(console=Console(stderr=True), get_renderable=lambda: Text(text()), transient=True, refresh_per_second=2):
        yield


@contextmanager
def progress(title: str, total: float) -> Iterator[Advance]:
    """A bar with the time left. In a log, a line every ten seconds instead."""
    console = Console(stderr=True)
    estimate = TimeEstimate(total)
    lock = threading.Lock()
    began = last_line = time.monotonic()
    ending = ""

    def state() -> str:
        with lock:
            left = estimate.seconds_left(time.monotonic())
        share = min(0.99, estimate.done / total) if total else 0
        return ending or f"{share:.0%}" + ("" if left is None else f", about {duration(left)} left in this step")

    def bar() -> Table:
        row = Table.grid(padding=(0, 1))
        row.add_row(title, ProgressBar(total, total if ending else estimate.done, width=24), state())
        return row

    def advance(amount: float, /, *, resumed: bool = False) -> None:
        nonlocal last_line
        with lock:
            estimate.add(amount, now := time.monotonic(), resumed=resumed)
        if not console.is_terminal and now - last_line > _LOG_SECONDS:
            last_line = now
            print(f"{title}: {state()}", file=sys.stderr)

    with Live(console=console, get_renderable=bar, refresh_per_second=2) if console.is_terminal else nullcontext():
        yield advance
        ending = f"done in {duration(time.monotonic() - began)}"


def duration(seconds: float) -> str:
    """No finer than an estimate can be."""
    if seconds < 90:
        return f"{max(1, round(seconds)) if seconds < 20 else 5 * round(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
