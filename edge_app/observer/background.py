"""Work that may block runs on other threads. Its results are taken in on the main one, which owns all state."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger(__name__)


class MainThread:
    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], object]] = SimpleQueue()

    def call_soon(self, call: Callable[[], object]) -> None:
        self._calls.put(call)

    def run_calls(self, wait: float) -> None:
        """Waits this long at most for the first."""
        with suppress(Empty):
            self._calls.get(timeout=wait)()
            for _ in range(self._calls.qsize()):
                self._calls.get_nowait()()


class Background:
    def __init__(self, main: MainThread, name: str, threads: int = 1, most_waiting: int = 512) -> None:
        self._main = main
        self._pool = ThreadPoolExecutor(threads, name)
        self._most_waiting = most_waiting
        self.pending = 0

    def run(self, work: Callable[[], T], then: Callable[[T], object] | None = None) -> bool:
        """False if too much is waiting already."""
        if self.pending >= self._most_waiting:
            return False
        self.pending += 1
        self._pool.submit(self._work, work, then)
        return True

    def _work(self, work: Callable[[], T], then: Callable[[T], object] | None) -> None:
        try:
            result = work()
            if then:
                self._main.call_soon(partial(then, result))
        except OSError as error:
            log.warning("%s", error)
        except Exception:
            log.exception("background work failed")
        self._main.call_soon(self._count_down)

    def _count_down(self) -> None:
        self.pending -= 1

    def finish(self) -> None:
        self._pool.shutdown()
