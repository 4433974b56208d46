"""What `viewahead doctor` looks at. Each check gives what it found, or raises with what is wrong."""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from urllib.parse import quote

import requests

from edge_app import nginx_config
from edge_app.node import EDGE
from edge_app.private_listener import Document
from edge_app.settings.declared import Settings
from edge_app.settings.sources import flag
from edge_app.settings.values import Origin, Url
from edge_app.supervisor import preflight
from edge_app.web.rewriting import point_at_edge
from media_prep import ffmpeg
from media_prep.codecs import CODECS
from tiled_dash.errors import ViewaheadError
from tiled_dash.mpd import read_manifest
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.system import extras, processes
from tiled_dash.system.downloads import body_of
from tiled_dash.system.programs import find_program
from tiled_dash.video import INDEXED, TiledVideo
from viewahead.output import root_cause


def checks(settings: Settings, manifest: str | None) -> Iterator[tuple[str, Callable[[], str]]]:
    yield "NGINX", partial(_nginx, settings)
    if not settings.redis_url:
        yield "Redis", lambda: _version(str(find_program("redis-server", settings.programs)), "--version")
    yield "FFmpeg", _ffmpeg
    yield "Extras", lambda: ", ".join(filter(extras.installed, extras.EXTRAS)) or "none installed"
    for name in ("listen", "admin_listen"):
        yield flag(name), partial(_port, settings, name)
    yield "State folder", partial(_state_folder, settings)
    if settings.origin:
        yield "Settings", partial(_settings, settings)
        yield "Origin", partial(_origin, settings)
    if settings.access_check:
        yield "Access check", partial(_access_check, settings, settings.access_check, manifest)
    if manifest:
        yield "Manifest", partial(_manifest, settings, manifest)


def _nginx(settings: Settings) -> str:
    build = nginx_config.Build.of(find_program("nginx", settings.programs))
    note = "" if "http_slice" in build.modules else "; it has no slice module, so open ranges pass uncached"
    return f"{'.'.join(map(str, build.version))} at {build.program}{note}"


def _version(program: str, option: str) -> str:
    status, told = processes.run([program, option], timeout=20)
    if status:
        raise ViewaheadError(f"{program} does not run: {told.strip()[:100]}")
    return f"{(re.findall(r'[0-9]+[.][0-9.]+', told) or ['unknown version'])[0]} at {program}"


def _ffmpeg() -> str:
    program = ffmpeg.program()
    codecs = [name for name, codec in CODECS.items() if codec.encoder in ffmpeg.encoders(program)]
    return f"{_version(str(program), '-version')}, for {', '.join(codecs)}"


def _port(settings: Settings, name: str) -> str:
    preflight.check_listener(getattr(settings, name), flag(name))
    return f"{getattr(settings, name)} is free"


def _state_folder(settings: Settings) -> str:
    existing = next(each for each in (settings.folder, *settings.folder.parents) if each.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise ViewaheadError(f"cannot write to {existing}: choose another --state-dir")
    free, cache = shutil.disk_usage(existing).free / 2**30, settings.cache_size / 2**30
    return f"{settings.folder}, {free:.1f} GiB free for a cache of up to {cache:.1f} GiB"


def _settings(settings: Settings) -> str:
    preflight.check(settings)
    return "they agree with each other"


class _NamedAdapter(requests.adapters.HTTPAdapter):
    """Sends this name in TLS, and expects it of the certificate, whatever the URL's host."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.poolmanager.connection_pool_kw["server_hostname"] = name


def _get(settings: Settings, server: Origin, url: str, headers: dict[str, str], limit: int = 0) -> Document:
    """Always a GET, as the edge sends: some origins refuse HEAD. Without a limit, the body is left unread."""
    adapter = _NamedAdapter(server.tls_name) if server.scheme == "https" else requests.adapters.HTTPAdapter()
    request = requests.Request("GET", url, {"Accept": "*/*", "Host": server.host_header, **headers}).prepare()
    verify = str(settings.origin_ca) if settings.origin_ca else True
    try:
        with closing(adapter), adapter.send(request, True, min(5, settings.origin_timeout), verify) as reply:
            return Document(reply.status_code, list(reply.headers.items()), body_of(reply, limit) if limit else b"")
    except OSError as error:
        raise ViewaheadError(f"cannot reach {url}: {root_cause(error)}") from None


def _from_origin(settings: Settings, url: str, limit: int = 0) -> Document:
    assert settings.origin
    return _get(settings, settings.origin, url, {each.name: each.value for each in settings.origin_header or ()}, limit)


def _origin(settings: Settings) -> str:
    began = time.monotonic()
    status = _from_origin(settings, f"{settings.origin}/").status
    if status >= 500 and status != 501:
        raise ViewaheadError(f"{settings.origin}/ answers {status}")
    return f"{settings.origin} answers in {(time.monotonic() - began) * 1000:.0f} ms"


def _access_check(settings: Settings, check: Url, manifest: str | None) -> str:
    target = "/" + (manifest or "").removeprefix(str(settings.origin)).lstrip("/").partition("?")[0]
    status = _get(settings, check.server, str(check), {"X-Original-URI": quote(target, safe="/%")}).status
    if status in (401, 403):
        return f"{check} refuses a request without credentials"
    if 200 <= status < 300:
        return f"{check} admits a request for {target} without credentials"
    raise ViewaheadError(f"{check} answers {status}, where 2xx admits and 401 or 403 refuses")


def _manifest(settings: Settings, path: str) -> str:
    if settings.origin is None:
        raise ViewaheadError("--manifest needs --origin")
    url = f"{settings.origin}/{path.removeprefix(str(settings.origin)).lstrip('/')}"
    if (reply := _from_origin(settings, url, MAX_MANIFEST_BYTES)).status != 200:
        raise ViewaheadError(f"{url} answers {reply.status}")
    edge_url = EDGE + url.removeprefix(str(settings.origin))
    video = TiledVideo(read_manifest(point_at_edge(reply.body, settings.origin), edge_url))
    if video.obstacle == INDEXED:
        return INDEXED
    if video.obstacle:
        raise ViewaheadError(f"it cannot be prefetched: {video.obstacle}")
    stage = (video.tiled_stages or video.playable_stages)[-1]
    position = time.time() - video.manifest.availability_start_time - 3 * stage.segment_duration
    address = stage.clock.address(stage.clock.step_at(position if video.manifest.live else 0))
    if address is None or not address.url.startswith(f"{EDGE}/"):
        raise ViewaheadError("its segments are not under the origin's URL")
    segment_url = f"{settings.origin}{address.url.removeprefix(EDGE)}"
    if (reply := _from_origin(settings, segment_url)).status != 200:
        raise ViewaheadError(f"its segment {segment_url} answers {reply.status}")
    headers = requests.structures.CaseInsensitiveDict(reply.headers)
    forbids = re.search("private|no-store|no-cache|max-age=0", headers.get("Cache-Control", ""), re.IGNORECASE)
    if (forbids or "Set-Cookie" in headers) and not settings.force_caching:
        cause = f"Cache-Control: {forbids[0]}" if forbids else "Set-Cookie"
        raise ViewaheadError(f"its segments come with {cause}, so none is cached (see --force-caching)")
    if video.viewport_obstacle:
        return f"its segments can be cached and prefetched, but no viewport can be read: {video.viewport_obstacle}"
    return f"{len(stage.layout)} tiles at {stage.qualities} qualities, and its segments can be cached"
