"""The signals that `serve` has received, and a sleep that they cut short."""

import select
import signal
import socket
from contextlib import suppress

HAND_OVER = signal.SIGUSR2  # it ends 0.2.0, which leaves NGINX running too


class Signals:
    def __init__(self) -> None:
        self._received: list[int] = []
        self._reloads_taken = 0
        self._woken, self._waking = socket.socketpair()
        self._woken.setblocking(False)
        self._waking.setblocking(False)
        numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, HAND_OVER
        self._earlier_handlers = {number: signal.signal(number, self._receive) for number in numbers}

    def close(self) -> None:
        """A process that is on its way out keeps ours, so that a late signal does not change its exit status."""
        if not self.stop:
            for number, handler in self._earlier_handlers.items():
                signal.signal(number, handler)
        self._woken.close()
        self._waking.close()

    def _receive(self, number: int, _: object) -> None:
        self._received.append(number)
        with suppress(OSError):
            self._waking.send(b"!")

    @property
    def stop(self) -> bool:
        return self.stop_nginx or HAND_OVER in self._received

    @property
    def stop_nginx(self) -> bool:
        return signal.SIGTERM in self._received or signal.SIGINT in self._received

    @property
    def stop_at_once(self) -> bool:
        """Not on a second SIGTERM: `timeout`, `sudo` and the like pass one on that the process has had already."""
        return signal.SIGINT in self._received

    def take_reload(self) -> bool:
        taken, self._reloads_taken = self._reloads_taken, self._received.count(signal.SIGHUP)
        return self._reloads_taken > taken

    def sleep(self, seconds: float, *also_woken_by: socket.socket) -> None:
        select.select([self._woken, *also_woken_by], [], [], seconds)
        with suppress(OSError):
            self._woken.recv(4096)
