"""NGINX as a service: its folders, its configuration, and following the origin's address."""

import grp
import logging
import os
import shutil
import signal
from contextlib import suppress
from pathlib import Path

from edge_app import nginx_config
from edge_app.node import Node
from edge_app.supervisor.addresses import UpstreamAddresses
from edge_app.supervisor.service import Service
from tiled_dash.errors import ViewaheadError
from tiled_dash.system.files import write_atomically
from tiled_dash.system.programs import find_program

log = logging.getLogger(__name__)

_UNREAD_LOG_BYTES = 64 * 2**20  # the observer empties the log long before, unless it is away


class NginxService(Service):
    def __init__(self, node: Node, player: Path) -> None:
        self._build = nginx_config.Build.of(find_program("nginx", node.settings.programs))
        folder = node.settings.folder
        if any(mark in str(folder) for mark in "$\n"):
            raise ViewaheadError(f"NGINX cannot work in {str(folder)!r}: choose a --state-dir without '$'")
        command = [self._build.program, "-p", f"{folder}/", "-c", "nginx.conf", "-e", "stderr"]
        super().__init__(node, "nginx", command, node.settings.listen)  # type: ignore[arg-type]
        self._addresses, self._is_outdated = UpstreamAddresses(), False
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
        for link in node.run.glob("*.pem"):
            link.unlink()
        for name, file in nginx_config.certificate_files(node).items():
            (node.run / name).symlink_to(file)

    def _write_config(self) -> None:
        user = self._account and f"{self._account.pw_name} {grp.getgrgid(self._account.pw_gid).gr_name}"
        text = nginx_config.render(self.node, self._build, self._addresses.of(self.node), user or None)
        write_atomically(self.node.settings.folder / "nginx.conf", text.encode(), mode=0o600)

    def reload(self) -> None:
        """Open connections finish on the old workers."""
        if self.child and self.state == "running":
            self.child.send_signal(signal.SIGHUP)

    def watch(self) -> None:
        super().watch()
        with suppress(OSError):
            if self.state == "running":
                self._watch_disk()
        for site in self.node.sites():
            with suppress(OSError):
                if site.request_log.stat().st_size > _UNREAD_LOG_BYTES:
                    os.truncate(site.request_log, 0)
        self._follow_moves()

    def _follow_moves(self) -> None:
        self._is_outdated |= self._addresses.have_changed(self.node)
        if self._is_outdated and self.state == "running":
            with suppress(OSError):  # a full disk: it is tried again
                self._write_config()
                self.reload()
                self._is_outdated = False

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


def _publish(source: Path, copy: Path) -> None:
    """A copy, since NGINX's workers may not be allowed into the folder that Viewahead is installed in."""
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(source, copy)
    for path in (*copy.rglob("*"), copy, *copy.parents[:2]):
        path.chmod(0o755 if path.is_dir() else 0o644)
