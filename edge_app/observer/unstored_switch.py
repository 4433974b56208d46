"""Telling NGINX how many first requests to leave unstored. It looks for a file at each miss, so no reload is needed."""

from contextlib import suppress
from pathlib import Path

from edge_app.node import Node

_DIGITS = 10


class UnstoredSwitch:
    def __init__(self, node: Node) -> None:
        self._files = [Path(f"{node.unstored_switch}.{digit}") for digit in range(_DIGITS)]
        self._count = _DIGITS  # an observer that was killed may have left them

    def set_share(self, share: float) -> None:
        count = round(share * _DIGITS)
        if count == self._count == 0:
            return
        self._count = count
        with suppress(OSError):  # on a full disk nothing is stored anyway
            for file in self._files[count:]:
                file.unlink(missing_ok=True)
            for file in self._files[:count]:
                file.touch()
