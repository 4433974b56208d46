"""What one build of NGINX can do, by its own account."""

import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

from edge_app.settings.addresses import Endpoint
from host_system import processes
from host_system.errors import ViewaheadError
from host_system.programs import is_bundled

OLDEST_VERSION = (1, 19, 5)  # the first that can be kept from opening its built-in error log
WITHOUT_NJS = (
    "it has no njs, so it stores only plain segments, and viewers may fetch what is already arriving: "
    "apt install libnginx-mod-http-js"
)
NOT_FOR_PUBLIC = (
    "the bundled NGINX gets no security fixes, so do not let other machines reach it: "
    "apt install nginx libnginx-mod-http-js"
)
_BUNDLED_RELEASES: dict[tuple[int, ...], date] = {(1, 31, 3): date(2026, 7, 15)}  # from NGINX's CHANGES


class NginxBuild(NamedTuple):
    program: Path
    version: tuple[int, ...]
    modules: frozenset[str]
    left_out: frozenset[str]
    has_njs: bool
    njs_module: Path | None
    """The file to load, unless njs is built in."""

    @property
    def can_slice(self) -> bool:
        return self.has_njs and "http_slice" in self.modules

    @property
    def announces_closing(self) -> bool:
        """Whether it has keepalive_min_timeout."""
        return self.version >= (1, 27, 4)

    @property
    def vintage(self) -> str:
        """Its date, in words. A system's package gets fixes under the same version, and its file has their date."""
        if not is_bundled(self.program):
            return f"built {date.fromtimestamp(self.program.stat().st_mtime)}"
        released = _BUNDLED_RELEASES.get(self.version)
        return f"bundled, released {released or 'on a date that nginx.org/en/CHANGES gives'}"

    def is_exposed_on(self, *listeners: Endpoint) -> bool:
        """Whether it is the bundled one, and other machines could reach it."""
        return is_bundled(self.program) and not all(each.is_loopback for each in listeners)

    @classmethod
    def of(cls, program: Path) -> "NginxBuild":
        _, told = processes.run([program, "-V"], timeout=20)
        if not (match := re.search(r"/(\d+)\.(\d+)\.(\d+)", told)):
            raise ViewaheadError(f"{program} does not answer as NGINX does: {told.strip()[:100]!r}")
        if (version := tuple(map(int, match.groups()))) < OLDEST_VERSION:
            raise ViewaheadError(f"{program} is NGINX {match[0][1:]}: version 1.19.5 or later is needed")
        modules = frozenset(re.findall(r"--with-(\w+)_module(?!=)", told))
        if "http_auth_request" not in modules:
            raise ViewaheadError(f"{program} was built without the auth_request module: install one that has it")
        left_out = frozenset(re.findall(r"--without-(\w+)_module", told))
        is_built_in = bool(re.search(r"--add-module=\S*njs", told))
        njs_module = None if is_built_in else _njs_module(told)
        return cls(program, version, modules, left_out, is_built_in or njs_module is not None, njs_module)


def _njs_module(configure_arguments: str) -> Path | None:
    options = dict(re.findall(r"--(prefix|modules-path)=(\S+)", configure_arguments))
    folder = Path(options.get("prefix", "/usr/local/nginx"), options.get("modules-path", "modules"))
    module = folder / "ngx_http_js_module.so"
    return module if module.is_absolute() and module.is_file() else None
