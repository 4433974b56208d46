"""What one build of NGINX can do, by its own account."""

import re
from pathlib import Path
from typing import NamedTuple

from host_system import processes
from host_system.errors import ViewaheadError

OLDEST_VERSION = (1, 19, 5)  # the first that can be kept from opening its built-in error log
WITHOUT_NJS = (
    "it has no njs, so it stores only plain segments, and viewers may fetch what is already arriving: "
    "apt install libnginx-mod-http-js"
)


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

    @classmethod
    def of(cls, program: Path) -> "NginxBuild":
        _, told = processes.run([program, "-V"], timeout=20)
        if not (match := re.search(r"/(\d+)\.(\d+)\.(\d+)", told)):
            raise ViewaheadError(f"{program} does not answer as NGINX does: {told.strip()[:100]!r}")
        if (version := tuple(map(int, match.groups()))) < OLDEST_VERSION:
            raise ViewaheadError(f"{program} is NGINX {match[0][1:]}: version 1.19.5 or later is needed")
        modules = frozenset(re.findall(r"--with-(\w+)_module(?!=)", told))
        if "http_auth_request" not in modules:
            raise ViewaheadError(f"{program} was built without the auth_request module: use --programs bundled")
        left_out = frozenset(re.findall(r"--without-(\w+)_module", told))
        is_built_in = bool(re.search(r"--add-module=\S*njs", told))
        njs_module = None if is_built_in else _njs_module(told)
        return cls(program, version, modules, left_out, is_built_in or njs_module is not None, njs_module)


def _njs_module(configure_arguments: str) -> Path | None:
    options = dict(re.findall(r"--(prefix|modules-path)=(\S+)", configure_arguments))
    folder = Path(options.get("prefix", "/usr/local/nginx"), options.get("modules-path", "modules"))
    module = folder / "ngx_http_js_module.so"
    return module if module.is_absolute() and module.is_file() else None
