"""NGINX as a service: its folders, its configuration, and following the origin's address."""

import grp
import logging
import os
import shutil
import signal
import ssl
import threading
import time
from contextlib import suppress
from pathlib import Path

import certifi

from edge_app import nginx_config
from edge_app.node import Node
from edge_app.supervisor.service import Service
from tiled_dash.errors import ViewaheadError
from tiled_dash.system.files import write_atomically
from tiled_dash.system.programs import find_program

log = logging.getLogger(__name__)

_RESOLVE_SECONDS = 5.0
_UNREAD_LOG_BYTES = 64 * 2**20  # the observer empties the log long before, unless it is away


class NginxService(Service):
    def __init__(self, node: Node, player: Path) -> None:
        self._build = nginx_config.Build.of(find_program("nginx", node.settings.programs))
        folder = node.settings.folder
        if any(mark in str(folder) for mark in "$\n"):
            raise ViewaheadError(f"NGINX cannot work in {str(folder)!r}: choose a --state-dir without '$'")
        command = [self._build.program, "-p", f"{folder}/", "-c", "nginx.conf", "-e", "stderr"]
        super().__init__(node, "nginx", command, node.settings.listen)  # type: ignore[arg-type]
        self._addresses = self._latest_addresses = nginx_config.resolve_origin(node.origin)
        self._check_addresses = self._latest_check_addresses = _resolve_check(node)
        self._resolved = time.monotonic()
        self._account = nginx_config.worker_account(folder)
        if self._account and self._account.pw_uid == 0:
            log.warning("NGINX's workers run as root, since other users cannot reach %s", folder)
        self._prepare_folders()
        _publish(player, folder / "public/_viewahead/player")
        self._write_config()

    def _prepare_folders(self) -> None:
        node, settings = self.node, self.node.settings
        for folder in (node.cache, settings.folder / "temp"):
            folder.mkdir(mode=0o700, exist_ok=True)
            if self._account and folder.stat().st_uid != self._account.pw_uid:
                for path in (*folder.rglob("*"), folder):
                    os.chown(path, self._account.pw_uid, self._account.pw_gid, follow_symlinks=False)
        (node.run / "disk").mkdir(exist_ok=True)
        (node.run / "disk/full.off").write_text('"" 1;')
        self._watch_disk()
        # Links keep the operator's paths, which may hold any character, out of the configuration.
        authorities = settings.origin_ca or _public_authorities()
        for name, file in (("tls-cert", settings.tls_cert), ("tls-key", settings.tls_key), ("origin-ca", authorities)):
            (link := node.run / f"{name}.pem").unlink(missing_ok=True)
            if file:
                link.symlink_to(file)

    def _write_config(self) -> None:
        user = self._account and f"{self._account.pw_name} {grp.getgrgid(self._account.pw_gid).gr_name}"
        text = nginx_config.render(self.node, self._build, self._addresses, user or None, self._check_addresses)
        write_atomically(self.node.settings.folder / "nginx.conf", text.encode(), mode=0o600)

    def reload(self) -> None:
        """Open connections finish on the old workers."""
        if self.child and self.state == "running":
            self.child.send_signal(signal.SIGHUP)

    def watch(self) -> None:
        super().watch()
        if time.monotonic() - self._resolved > _RESOLVE_SECONDS:
            self._resolved = float("inf")
            threading.Thread(target=self._resolve, daemon=True).start()
        with suppress(OSError):
            if self.state == "running":
                self._watch_disk()
        with suppress(OSError):
            if self.node.request_log.stat().st_size > _UNREAD_LOG_BYTES:
                os.truncate(self.node.request_log, 0)
            # A name with many addresses may give other ones each time. One that still holds is reason to stay.
            if not set(self._latest_addresses) & set(self._addresses):
                log.warning("the origin has moved to %s", ", ".join(self._latest_addresses))
                self._addresses = self._latest_addresses
                self._write_config()
                self.reload()
            if self._check_addresses and not set(self._latest_check_addresses) & set(self._check_addresses):
                log.warning("the access check has moved to %s", ", ".join(self._latest_check_addresses))
                self._check_addresses = self._latest_check_addresses
                self._write_config()
                self.reload()

    def _watch_disk(self) -> None:
        # A file that is there already is renamed, since none can be written on a full disk.
        on, off = self.node.run / "disk/full.on", self.node.run / "disk/full.off"
        room = shutil.disk_usage(self.node.cache).free / nginx_config.disk_reserve(self.node)
        if room < 0.5 and not on.exists():
            log.warning("the disk that holds %s is full: segments are passed on without being stored", self.node.cache)
            off.rename(on)
            self.reload()
        elif room > 0.75 and on.exists():
            on.rename(off)
            self.reload()

    def _resolve(self) -> None:
        with suppress(ViewaheadError):
            self._latest_addresses = nginx_config.resolve_origin(self.node.origin)
        with suppress(ViewaheadError):
            self._latest_check_addresses = _resolve_check(self.node)
        self._resolved = time.monotonic()


def _resolve_check(node: Node) -> list[str]:
    check = node.settings.access_check
    return nginx_config.resolve_origin(check.server, "the access check") if check else []


def _publish(source: Path, copy: Path) -> None:
    """A copy, since NGINX's workers may not be allowed into the folder that Viewahead is installed in."""
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(source, copy)
    for path in (*copy.rglob("*"), copy, *copy.parents[:2]):
        path.chmod(0o755 if path.is_dir() else 0o644)


def _public_authorities() -> Path:
    return Path(ssl.get_default_verify_paths().cafile or certifi.where())
