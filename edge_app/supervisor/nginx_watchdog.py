"""Looking after an NGINX that has no `serve`: else its request log would fill the disk, and replies then break.

Until that day the watchdog is only a shell, which waits for the end of a pipe from `serve`.
"""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from edge_app.node import Node
from edge_app.settings.reloaded import ReloadedSettings
from edge_app.supervisor import eviction, state_folder
from edge_app.supervisor.full_disk import FullDiskSwitch
from edge_app.supervisor.keepalive import KeepaliveSwitch
from edge_app.supervisor.orphan import Orphan, record_process
from edge_app.supervisor.output import MaskedOutput
from edge_app.supervisor.service import PYTHON, environment_of
from host_system.processes import Child

_WAITING = 'while read -r line; do nginx=$line; done; exec "$@" "$nginx"'
_POLL_SECONDS = 0.4


class NginxWatchdog:
    def __init__(self, node: Node) -> None:
        self._record = node.run / "watchdog.started"
        if earlier := Orphan.recorded_in(self._record):
            earlier.stop(grace=0)
        self._child = Child(
            ["/bin/sh", "-c", _WAITING, "viewahead-watchdog", *PYTHON, __name__],
            orphan_signal=0,
            cwd="/",
            env=environment_of(node),
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        record_process(self._record, self._child.pid)

    def set_nginx_pid(self, nginx: int) -> None:
        assert self._child.stdin
        with suppress(OSError):
            self._child.stdin.write(b"%d\n" % nginx)

    def stop(self) -> None:
        self._child.stop(grace=0)
        assert self._child.stdin
        self._child.stdin.close()
        with suppress(OSError):
            self._record.unlink()


def _watch(nginx: Orphan, node: Node) -> None:
    with suppress(OSError):
        MaskedOutput(node.logs / "nginx.log", nginx.open_output())
    eviction.start_evicting(lambda: node, threading.Event())
    full_disk = FullDiskSwitch(node)
    KeepaliveSwitch(node).turn_on()
    while nginx.poll() is None:
        # It was being drained, or its folder has been deleted.
        if not node.run.is_dir() or ((ports := nginx.ports()) and ports.isdisjoint(node.settings.player_ports)):
            nginx.send_signal(signal.SIGQUIT)
            return
        for site in (node, *node.sites()):
            state_folder.bound_unread_logs([site.request_log, *site.access_spools])
        if full_disk.update():
            nginx.send_signal(signal.SIGHUP)
        time.sleep(_POLL_SECONDS)


if __name__ == "__main__":
    started_with = Node.from_environment()
    with suppress(ValueError, psutil.Error):
        _watch(Orphan(psutil.Process(int(sys.argv[1]))), ReloadedSettings(started_with).take() or started_with)
