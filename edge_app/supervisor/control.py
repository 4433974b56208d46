"""How a command reaches a running `serve`: over a socket that only serve's user can open."""

import socket
import struct
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

from edge_app.node import Node
from edge_app.supervisor.orphan import await_end
from edge_app.supervisor.signals import HAND_OVER
from host_system import questions
from host_system.errors import ViewaheadError
from host_system.files import short_name

RELOAD = "reload"
PROVISION = "provision"
"""A reload that reads what has been provisioned, and leaves the operator's settings as they are."""
_ANSWER_SECONDS = 120.0
_CREDENTIALS = struct.Struct("iII")  # process, user, group


class ControlSocket:
    def __init__(self, node: Node) -> None:
        self._file = node.run / f"control-{'-'.join(node.settings.roles)}.sock"
        self._file.unlink(missing_ok=True)
        self.listener = self._listen()

    def _listen(self) -> socket.socket:
        with short_name(self._file) as name:
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(name)
        listener.listen()
        listener.setblocking(False)
        return listener

    def askers(self) -> list[tuple[socket.socket, str]]:
        """Those who wait for a reload, and which they want. Each is owed an answer, with `changed` and `failure`."""
        waiting = []
        with suppress(OSError):
            if not self._file.exists():
                deleted, self.listener = self.listener, self._listen()
                deleted.close()
            while True:
                link, _ = self.listener.accept()
                link.settimeout(1)
                with suppress(OSError, ValueError):
                    if (wanted := questions.receive(link)[0]) in (RELOAD, PROVISION):
                        waiting.append((link, wanted))
                        continue
                link.close()
        return waiting

    def close(self) -> None:
        self.listener.close()
        with suppress(OSError):
            self._file.unlink()


def _sockets(state: Path) -> list[Path]:
    try:
        return sorted(file for file in (state / "run").iterdir() if file.match("control-*.sock"))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise ViewaheadError(f"cannot reach serve in {state}: {error.strerror}; run this as serve's user") from None


def ask_to_hand_over(state: Path, roles: Collection[str]) -> None:
    """Has every `serve` with one of these roles in this folder end, and leave its NGINX running. Waits for that."""
    rivals = [file for file in _sockets(state) if set(file.stem.split("-")) & set(roles)]
    servers = [server for file in rivals if (server := _listening_on(file))]
    for server in servers:
        with suppress(psutil.NoSuchProcess):
            server.send_signal(HAND_OVER)
    await_end(servers, _ANSWER_SECONDS)


def _listening_on(file: Path) -> psutil.Process | None:
    """The process that listens on this socket, if any."""
    try:
        with questions.connected(file, _ANSWER_SECONDS) as link:
            pid, _, _ = _CREDENTIALS.unpack(link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))
        if pid == 0:
            raise ViewaheadError("the running serve is in another container, so its NGINX cannot be taken over")
        return psutil.Process(pid)
    except (ConnectionRefusedError, FileNotFoundError, psutil.NoSuchProcess):
        return None  # left by one that was killed


def ask_to_reload(state: Path, wanted: str = RELOAD) -> list[str]:
    """Has every `serve` that uses this folder read its configuration again. Gives what has changed."""
    answers = [changed for file in _sockets(state) if (changed := _ask(file, wanted)) is not None]
    if not answers:
        raise ViewaheadError(f"nothing is running in {state}")
    return list(dict.fromkeys(each for changed in answers for each in changed))


def _ask(file: Path, wanted: str) -> list[str] | None:
    """Has one `serve` reload, and gives what has changed. None if nothing listens there."""
    try:
        told = questions.ask(file, wanted, _ANSWER_SECONDS)
    except (ConnectionRefusedError, FileNotFoundError):
        return None  # left by one that was killed
    except TimeoutError:
        raise ViewaheadError(f"serve has not answered in {_ANSWER_SECONDS:g} s: see what it prints") from None
    except (ConnectionError, ValueError):
        raise ViewaheadError("serve is stopping") from None
    if told["failure"]:
        raise ViewaheadError(told["failure"])
    return list(told["changed"])
