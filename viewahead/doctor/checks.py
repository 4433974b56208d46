"""Which checks a set-up calls for, and in which order."""

from collections.abc import Callable, Iterator
from functools import partial

from edge_app.settings.declared import Settings, Site
from edge_app.settings.sources import flag
from edge_app.supervisor import preflight
from viewahead.doctor import certificate, disk, programs, servers
from viewahead.doctor.listeners import Listeners
from viewahead.doctor.manifest_url import locate, with_origin_of
from viewahead.doctor.trial_edge import trial_edge
from viewahead.doctor.trial_player import TrialPlayer
from viewahead.doctor.warning import CheckWarning

Check = tuple[str, Callable[[], str | CheckWarning]]


def checks(settings: Settings, manifest: str | None) -> Iterator[Check]:
    settings = with_origin_of(manifest, settings) if manifest else settings
    if "nginx" in settings.roles:
        yield "NGINX", partial(programs.nginx, settings)
    if settings.redis_url:
        yield "Redis", partial(servers.shared_redis, settings, settings.redis_url)
    elif "redis" in settings.roles:
        yield "Redis", partial(programs.redis_server, settings)
    yield "FFmpeg", programs.encoder
    yield "Extras", programs.installed_extras
    with Listeners(settings) as listeners:
        for name in listeners.names:
            yield flag(name), partial(listeners.check, name)
    yield "State folder", partial(disk.state_folder, settings)
    yield "Settings", partial(_settings, settings)
    for site in settings.served_sites:
        for name, check in _of_site(settings.of_site(site), site, manifest):
            yield f"{name} ({site.label})" if settings.sites else name, check
    if manifest:
        yield "Manifest", partial(_manifest, settings, manifest)


def _of_site(settings: Settings, site: Site, manifest: str | None) -> Iterator[Check]:
    if settings.tls_cert and settings.tls_key:
        yield "Certificate", partial(certificate.check, settings.tls_cert, settings.tls_key, site.hosts)
    for rank, server in enumerate(settings.origin.with_backups if settings.origin else ()):
        yield f"Backup {rank}" if rank else "Origin", partial(servers.origin, settings, server)
    if settings.access_check:
        yield "Access check", partial(servers.access_check, settings, settings.access_check, manifest)


def _settings(settings: Settings) -> str | CheckWarning:
    has_sites = settings.origin or settings.sites or settings.provisioning_listen
    if not has_sites and {"nginx", "app", "observer"}.intersection(settings.roles):
        return CheckWarning("no origin is set, so only the machine was checked: serve needs --origin")
    # The check makes these, and made by another user than serve's they would keep it from starting.
    recordings = [settings.of_site(site).record for site in settings.served_sites]
    new_files = [file for file in recordings if file and not file.exists()]
    try:
        preflight.check(settings)
    finally:
        for file in new_files:
            file.unlink(missing_ok=True)
    return "they agree with each other"


def _manifest(settings: Settings, url: str) -> str:
    own_settings, target = locate(url, settings)
    with trial_edge(own_settings) as trial:
        return TrialPlayer(trial).verdict(target)
