"""What NGINX reads in the state folder: its configuration, scripts and certificates, and the browser player."""

import grp
import hashlib
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from edge_app.nginx import nginx_config
from edge_app.node import Node
from host_system.errors import ViewaheadError
from host_system.files import write_atomically

log = logging.getLogger(__name__)


class Configuration(NamedTuple):
    text: str
    certificates: dict[str, bytes]
    """As they were when checked: NGINX reads them at every reload, when the operator may be renewing them."""


def read_certificates(node: Node) -> dict[str, bytes]:
    files = nginx_config.certificate_files(node)
    try:
        contents = {file: file.read_bytes() for file in set(files.values())}
    except OSError as error:
        raise ViewaheadError(f"cannot read {error.filename}: {error.strerror}") from None
    return {name: contents[file] for name, file in files.items()}


class NginxFiles:
    def __init__(self, node: Node) -> None:
        self._folder, self._cache, self._run = node.settings.folder, node.cache, node.run
        self._player, self._scripts = self._folder / "public/_viewahead/player", self._run / "njs"
        self.program_link = self._run / "nginx"
        """NGINX is told that this is its name, since it looks for its successor under its own name."""
        self._account = account = nginx_config.worker_account(self._folder)
        self.user = f"{account.pw_name} {grp.getgrgid(account.pw_gid).gr_name}" if account else None
        if account and account.pw_uid == 0:
            log.warning("NGINX's workers run as root, since other users cannot reach %s", self._folder)

    @property
    def are_missing(self) -> bool:
        """Whether a folder that `publish` or `write` fills has been deleted."""
        return not (self._player.is_dir() and self._scripts.is_dir())

    def make_folders(self) -> None:
        """Those that NGINX's workers write to. NGINX makes them only when it reads its configuration."""
        temp = self._folder / "temp"
        for folder in (self._cache, temp, temp / "access", temp / "client_body", temp / "proxy"):
            folder.mkdir(mode=0o700, exist_ok=True)
            if self._account and folder.stat().st_uid != self._account.pw_uid:
                for path in (*folder.rglob("*"), folder):
                    with suppress(FileNotFoundError):
                        os.chown(path, self._account.pw_uid, self._account.pw_gid, follow_symlinks=False)

    def publish(self, player: Path) -> None:
        """A copy, since NGINX's workers may not be allowed into the folder that Viewahead is installed in."""
        copy = self._player
        if _contents(copy) != _contents(player):
            shutil.rmtree(copy, ignore_errors=True)
            for name, content in _contents(player).items():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(content)
        for path in (*copy.rglob("*"), copy, *copy.parents[:2]):
            path.chmod(0o755 if path.is_dir() else 0o644)

    @contextmanager
    def linking(self, program: Path) -> Iterator[None]:
        """Only for a moment, since whatever restores a state folder would write through the link."""
        _link(self.program_link, program)
        try:
            yield
        finally:
            self.program_link.unlink(missing_ok=True)

    def write(self, configuration: Configuration) -> None:
        """Only what differs, so that a full disk is no obstacle where nothing does."""
        (copies := self._run / "certificates").mkdir(mode=0o700, exist_ok=True)
        wanted = set()
        for name, content in configuration.certificates.items():
            # Named by content, since many sites trust the same long list of authorities.
            _write_if_other(copy := copies / hashlib.sha256(content).hexdigest()[:16], content)
            _link(link := self._run / name, copy.relative_to(self._run))
            wanted |= {copy, link}
        self._scripts.mkdir(exist_ok=True)
        for name, script in nginx_config.scripts().items():
            _write_if_other(self._scripts / name, script)
        _write_if_other(self._folder / "nginx.conf", configuration.text.encode())
        self.delete_certificates(keep=wanted)

    def delete_certificates(self, keep: set[Path]) -> None:
        for file in {*self._run.glob("*.pem"), *self._run.glob("certificates/*")} - keep:
            with suppress(OSError):
                file.unlink()


def _link(link: Path, target: Path) -> None:
    if not link.is_symlink() or link.readlink() != target:
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def _write_if_other(file: Path, content: bytes) -> None:
    with suppress(OSError):
        if file.read_bytes() == content:
            return
    write_atomically(file, content, mode=0o600)


def _contents(folder: Path) -> dict[Path, bytes]:
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
