"""Having players give up their connections before a reload. NGINX would close them unannounced, which ends GPAC's
playback and fails a request that is sent just then.

From 1.27.4 on, `keepalive_min_timeout` sees to that. An older NGINX looks for a file at each request, and answers
with `Connection: close` while it is away.
"""

from contextlib import suppress

from edge_app.node import Node

NOTICE_SECONDS = 1.0  # for which NGINX remembers that a file exists
IDLE_SECONDS = 2.0  # a player that is silent for longer is not waited for


class KeepaliveSwitch:
    def __init__(self, node: Node) -> None:
        self._on = node.settings.folder / "public/keepalive"
        self._off = self._on.with_suffix(".off")

    def turn_on(self) -> None:
        with suppress(OSError):
            self._off.rename(self._on)  # which needs no room on the disk
        with suppress(OSError):
            self._on.touch(exist_ok=False)
            self._on.chmod(0o644)

    def turn_off(self) -> None:
        with suppress(OSError):
            self._on.rename(self._off)
