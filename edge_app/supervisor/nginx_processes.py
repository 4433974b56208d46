"""Telling NGINX's processes apart, by the titles that they give themselves."""

from contextlib import suppress
from pathlib import Path

import psutil

_MASTER, _ACCEPTING_WORKER = "nginx: master process ", "nginx: worker process"


def workers(master: int) -> list[psutil.Process]:
    """With those of its predecessor, which are finishing their replies."""
    earlier = predecessor(master)
    family = _children(master) + (_children(earlier.pid) if earlier else [])
    return [each for each in family if each.pid != master]


def accepting_workers(master: int) -> set[int]:
    return {each.pid for each in _children(master) if _title(each.pid) == _ACCEPTING_WORKER}


def predecessor(master: int) -> psutil.Process | None:
    """The master that started this one in a change of program, while it lasts."""
    with suppress(psutil.Error):
        parent = psutil.Process(master).parent()
        return parent if parent and _title(parent.pid).startswith(_MASTER) else None
    return None


def successor(master: int) -> psutil.Process | None:
    """The master that this one has started, once it takes connections."""
    return next((each for each in _children(master) if accepting_workers(each.pid)), None)


def can_start_successor(master: int, *names: Path) -> bool:
    """Whether SIGUSR2 would run a program by one of these names. NGINX ignores it while its predecessor lasts."""
    is_so_named = any(_title(master).startswith(f"{_MASTER}{name} -") for name in names)
    return is_so_named and predecessor(master) is None


def _children(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return psutil.Process(pid).children()
    return []


def _title(pid: int) -> str:
    with suppress(psutil.Error):
        return " ".join(psutil.Process(pid).cmdline()).strip()
    return ""
