"""An event loop whose clock jumps to the next timer, and an access link on that clock. A run is the same every time."""

import asyncio
import selectors
from collections.abc import Callable
from random import Random
from typing import Any

from tile_player.network.session import NetworkOptions, Session
from tile_player.network.transport import Reply
from tile_player.origin.delayed_origin import OriginResponse
from tiled_dash.presentation.segments import Address

_HEADER_BYTES = 330  # of a reply from the edge
_SERVER_SECONDS = 0.001, 0.005  # the least and the most that a reply waits at the edge


class _JumpingSelector(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task waits, and no timer is set")
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Computing takes no time, except what a function in a thread says that it would `spend`."""

    def __init__(self) -> None:
        self._timer, self._spent = _JumpingSelector(), 0.0
        super().__init__(self._timer)

    def time(self) -> float:
        return self._timer.now

    def spend(self, seconds: float) -> None:
        self._spent += seconds

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        self._spent = 0.0
        result = func(*args)
        return self.create_task(asyncio.sleep(self._spent, result))


class VirtualSession(Session):
    """HTTP/1.1 over the link of tile_player/network/link.py, with no sockets. The log is at the loop's time."""

    def __init__(self, network: NetworkOptions, answer: Callable[[str], OriginResponse], seed: int) -> None:
        super().__init__(NetworkOptions())
        assert network.bandwidth
        self._log, self._round_trip, self._answer = network.bandwidth, network.round_trip, answer
        self._random, self._busy_until = Random(seed), 0.0
        self._connections, self._idle_connections = asyncio.Semaphore(network.connections), 0

    async def fetch(self, address: Address) -> Reply:
        clock, answer = asyncio.get_running_loop().time, self._answer(address.url)
        async with self._connections:
            began = clock()
            if self._idle_connections:
                self._idle_connections -= 1
            else:
                await asyncio.sleep(self._round_trip)
            await asyncio.sleep(self._round_trip / 2 + self._random.uniform(*_SERVER_SECONDS))
            self._busy_until = self._log.sent_by(max(clock(), self._busy_until), _HEADER_BYTES + len(answer.body))
            await asyncio.sleep(self._busy_until + self._round_trip / 2 - clock())
            self._idle_connections += 1
        return Reply(answer.status, {}, answer.body, len(answer.body), clock() - began)
