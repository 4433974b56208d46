"""The programs and extras that are installed."""

import re
from pathlib import Path

from edge_app.nginx.build import NOT_FOR_PUBLIC, WITHOUT_NJS, NginxBuild
from edge_app.settings.declared import Settings
from host_system import extras, processes
from host_system.errors import ViewaheadError
from host_system.programs import find_program
from media_prep import ffmpeg
from media_prep.encoding.codecs import CODECS
from viewahead.doctor.warning import CheckWarning


def nginx(settings: Settings) -> str | CheckWarning:
    build = NginxBuild.of(find_program("nginx", settings.programs))
    found = f"{'.'.join(map(str, build.version))} ({build.vintage}) at {build.program}"
    if build.is_exposed_on(*settings.player_sockets):
        return CheckWarning(f"{found}; {NOT_FOR_PUBLIC}")
    if not build.has_njs:
        return CheckWarning(f"{found}; {WITHOUT_NJS}")
    return (
        found
        if build.can_slice
        else f"{found}; it has no slice module, so open ranges pass uncached and no file is read ahead"
    )


def redis_server(settings: Settings) -> str:
    return _version(find_program("redis-server", settings.programs), "--version")


def encoder() -> str:
    try:
        program = ffmpeg.program()
    except ViewaheadError:
        return "not installed: prepare and demo need it, serve does not"
    codecs = [name for name, codec in CODECS.items() if codec.encoder in ffmpeg.encoders(program)]
    return f"{_version(program, '-version')}, for {', '.join(codecs)}"


def installed_extras() -> str:
    return ", ".join(filter(extras.installed, extras.EXTRAS)) or "none installed"


def _version(program: Path, option: str) -> str:
    status, told = processes.run([program, option], timeout=20)
    if status:
        raise ViewaheadError(f"{program} does not run: {told.strip()[:100]}")
    return f"{(re.findall(r'[0-9]+[.][0-9.]+', told) or ['unknown version'])[0]} at {program}"
