"""Work that may block runs on other threads. Its results are taken in on the main one, which owns all state."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, Queue
from typing import TypeVar

T = TypeVar("T")
Call = Callable[[], object]

log = logging.getLogger(__name__)

_LINGER_SECONDS = 3.0  # longer than most segments last, so that steady work keeps its threads


class MainThread:
    def __init__(self) -> None:
        # Not a SimpleQueue, which in Python 3.11 can wait for ever if its timeout is a few microseconds.
        self._calls: Queue[Call] = Queue()

    def call_soon(self, call: Call) -> None:
        self._calls.put(call)

    def run_calls(self, wait: float) -> None:
        """Waits this long at most for the first."""
        with suppress(Empty):
            self._calls.get(timeout=wait)()
            for _ in range(self._calls.qsize()):
                self._calls.get_nowait()()


class Background:
    """A queue of work. It has threads only while it has work, so each site can have queues of its own."""

    def __init__(self, main: MainThread, name: str, threads: int = 1, most_waiting: int = 512) -> None:
        self._main, self._name, self._most_threads, self._most_waiting = main, name, threads, most_waiting
        self._jobs: Queue[Call] = Queue()
        self._threads, self._counting = 0, threading.Lock()
        self.pending = 0

    def run(self, work: Callable[[], T], then: Callable[[T], object] | None = None) -> bool:
        """False if too much is waiting already."""
        if self.pending >= self._most_waiting:
            return False
        self.pending += 1
        self._jobs.put(partial(self._work, work, then))
        with self._counting:
            if self._threads < min(self.pending, self._most_threads):
                # With the caller's context, by which the log names the site.
                threading.Thread(target=copy_context().run, args=[self._serve], name=self._name, daemon=True).start()
                self._threads += 1
        return True

    def _serve(self) -> None:
        while True:
            with suppress(Empty):
                self._jobs.get(timeout=_LINGER_SECONDS)()
                continue
            with self._counting:
                if self._jobs.empty():
                    self._threads -= 1
                    return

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
        self._jobs.task_done()

    def _count_down(self) -> None:
        self.pending -= 1

    def finish(self) -> None:
        """Waits until all the work is done."""
        self._jobs.join()
