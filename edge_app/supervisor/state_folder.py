"""Taking the state folder over from whatever ran in it before, however that ended."""

import fcntl
import logging
import os
import re
import secrets
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psutil

from edge_app.node import Node
from edge_app.observer.shards import files as shard_files
from edge_app.settings.declared import Settings
from edge_app.supervisor import eviction
from edge_app.supervisor.orphan import Orphan, recorded_process
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_SECRET = re.compile(rb"[0-9a-f]{64,127}")
_DRAFTS = (".*.draft", "run/*.draft", "logs/.*.draft", "videos*/*/.*.draft")
_ABANDONED_DRAFT_SECONDS = 60.0
_LEFTOVER_SECONDS = 2.0  # it may still be finishing a reply, or saving what it has learned
_UNREAD_LOG_BYTES = 64 * 2**20  # the observer empties the log long before, unless it is away


class PreviousState(NamedTuple):
    secret: str
    nginx: Orphan | None
    """Still serving, for a `serve` that has handed over or was killed."""
    power_cut: float | None
    """When the machine went down under the last `serve`, if it did."""


def claim(settings: Settings, held: ExitStack) -> PreviousState:
    """Locks the folder for these roles, and ends what a killed `serve` left running, except NGINX."""
    folder, run = settings.folder, settings.folder / "run"
    try:
        _make_state_folder(folder)
        eviction.make_room_to_write(folder)
        make_folders(Node(settings, ""))
        for role in settings.roles:
            fcntl.flock(held.enter_context((run / f"{role}.lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        nginx = Orphan.recorded_in(run / "nginx.started") if "nginx" in settings.roles else None
        power_cut = _power_cut(run)
        for role in settings.roles:
            _end_leftovers(run, role, spared=nginx.pid if nginx else None)
        _delete_drafts(folder)
        return PreviousState(_secret(run / "secret"), nginx, power_cut)
    except BlockingIOError:
        raise ViewaheadError(
            f"another viewahead serve is using {folder}: choose another with --state-dir, or give --take-over"
        ) from None
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        inside = f" ({error.filename})" if str(error.filename).startswith(f"{folder}/") else ""
        raise ViewaheadError(f"cannot use the state folder {folder}{inside}: {cause}") from None


def make_folders(node: Node) -> None:
    """Makes those that are missing, but for NGINX's own."""
    _make_state_folder(node.settings.folder)
    of_sites = (folder for site in node.sites() for folder in (site.inbox, site.videos))
    for folder in (node.run, node.logs, *of_sites):
        folder.mkdir(mode=0o700, exist_ok=True)


def _make_state_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o755)


def _secret(path: Path) -> str:
    with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        found = file.read(1024).strip()
        if _SECRET.fullmatch(found):
            return found.decode()
        if found:
            log.warning("%s is damaged, so the node takes a new secret, and a new name with it", path)
        file.seek(0)
        file.write((secret := secrets.token_hex(32)).encode())
        file.truncate()
        file.flush()
        os.fsync(file.fileno())
        return secret


def _power_cut(run: Path) -> float | None:
    """A health report is rewritten every few seconds, and deleted by an orderly stop."""
    with suppress(OSError, ValueError):
        last_report = max(file.stat().st_mtime for file in run.glob("health-*nginx*.json"))
        return last_report if last_report < psutil.boot_time() else None
    return None


def _end_leftovers(run: Path, role: str, spared: int | None) -> None:
    for record in run.glob(f"{role}*.started"):
        leader = recorded_process(record)
        if leader and leader.pid == spared:
            continue
        if leader:
            Orphan(leader).stop(_LEFTOVER_SECONDS)
        record.unlink()
    for report in run.glob(f"health-*{role}*.json"):
        report.unlink(missing_ok=True)


def _delete_drafts(folder: Path) -> None:
    """Of writes that were cut short. A young one may belong to a role that runs apart."""
    for draft in chain.from_iterable(map(folder.glob, _DRAFTS)):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_DRAFT_SECONDS:
                draft.unlink()


def bound_unread_logs(logs: Iterable[Path]) -> None:
    for file in logs:
        with suppress(OSError):
            if file.stat().st_size > _UNREAD_LOG_BYTES:
                os.truncate(file, 0)


def forget_requests(node: Node) -> None:
    """The request log and the manifests that wait to be read hold viewers' tokens."""
    if "nginx" in node.settings.roles:
        with suppress(OSError):
            os.truncate(node.request_log, 0)  # not removed: an observer that runs apart keeps it open
    if "observer" in node.settings.roles:
        shard_files.remove(node)
    if "app" in node.settings.roles:
        with suppress(OSError):
            for file in node.inbox.iterdir():
                file.unlink(missing_ok=True)
