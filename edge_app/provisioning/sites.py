"""Adding what is provisioned to the operator's settings, as ordinary sites."""

import hashlib
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge_app.provisioning import store
from edge_app.provisioning.fields import FieldError
from edge_app.provisioning.hosting import Distribution, Hosting, read_hosting
from edge_app.provisioning.store import Provisioned
from edge_app.settings.declared import Settings, Site
from host_system.errors import ViewaheadError
from host_system.files import write_atomically

# The operator has set these for the operator's own origin. They would give its secrets away, or overrule the provider.
_NOT_INHERITED: dict[str, Any] = {
    **dict.fromkeys(("origin_host", "origin_header", "pass_headers", "pass_posts", "ignore_query", "record")),
    "force_caching": False,
}


def with_stored_sites(settings: Settings) -> Settings:
    if not settings.provisioning_listen:
        return settings
    return _with_sites_from(settings, store.stored_file(settings.folder))


def with_proposed_sites(settings: Settings) -> Settings:
    """In place of those that were provisioned before. Without a proposal, it is those that are stored."""
    if not settings.provisioning_listen and {"nginx", "observer"}.intersection(settings.roles):
        raise ViewaheadError(f"the serve that runs {', '.join(settings.roles)} needs --provisioning-listen too")
    proposed = store.proposed_file(settings.folder)
    if settings.provisioning_listen and proposed.exists():
        return _with_sites_from(settings, proposed)
    return with_stored_sites(settings)


def _with_sites_from(settings: Settings, file: Path) -> Settings:
    provisioned, sites = store.load(file), list[Site]()
    for identifier in provisioned.configurations:
        try:
            sites += sites_of(identifier, provisioned, settings)
        except FieldError as error:
            raise ViewaheadError(f"{file}: configuration {identifier}: {error}") from None
    for pem in provisioned.certificates.values():
        _write_certificate(settings, pem)
    return _with_sites(settings, sites)


def with_sites_in_force(settings: Settings, in_force: Settings) -> Settings:
    """For a reload of the operator's file, which must not undo a change that is in force and about to be stored."""
    return _with_sites(settings, [site for site in in_force.sites if site.rules])


def _with_sites(settings: Settings, provisioned: list[Site]) -> Settings:
    own = [site for site in settings.sites if not site.rules]
    for site in provisioned:
        if address := shared_address(site, own):
            raise ViewaheadError(f"site {address} is in the settings file, and has been provisioned too")
    return replace(settings, sites=(*own, *provisioned))


def shared_address(site: Site, others: list[Site]) -> str | None:
    """A host and path that one of the others has too."""
    hosts = (host for other in others if other.path == site.path for host in other.hosts if host in site.hosts)
    return next((f"{host}{site.path}/" for host in hosts), None)


def sites_of(identifier: str, provisioned: Provisioned, settings: Settings) -> Iterator[Site]:
    """One for each of the configuration's distributions, in their order. Raises FieldError."""
    hosting = read_hosting(provisioned.configurations[identifier])
    return (_site(hosting, each, provisioned, settings) for each in hosting.distributions)


def _site(hosting: Hosting, distribution: Distribution, provisioned: Provisioned, settings: Settings) -> Site:
    own = _NOT_INHERITED | {"origin": hosting.origin}
    if distribution.certificate_id is not None:
        if (pem := provisioned.certificates.get(distribution.certificate_id)) is None:
            raise FieldError(f"{distribution.place}.certificateId", "names no certificate that this edge has")
        own |= dict.fromkeys(("tls_cert", "tls_key"), _certificate_file(settings, pem))
    return Site(distribution.hosts, own, distribution.path, distribution.rules)


def _certificate_file(settings: Settings, pem: str) -> Path:
    """Named by its content, so that a renewal which is refused leaves the one in force as it is."""
    return _certificates(settings) / f"{hashlib.sha256(pem.encode()).hexdigest()[:16]}.pem"


def _certificates(settings: Settings) -> Path:
    return settings.folder / "provisioned-certificates"


def _write_certificate(settings: Settings, pem: str) -> None:
    file = _certificate_file(settings, pem)
    with suppress(OSError):
        if file.read_bytes() == pem.encode():
            return
    file.parent.mkdir(mode=0o700, exist_ok=True)
    write_atomically(file, pem.encode(), mode=0o600)


def delete_other_certificates(settings: Settings, provisioned: Provisioned) -> None:
    wanted = {_certificate_file(settings, pem) for pem in provisioned.certificates.values()}
    for file in set(_certificates(settings).glob("*.pem")) - wanted:
        with suppress(OSError):
            file.unlink()


def read_certificate(body: bytes, settings: Settings) -> str:
    """Raises FieldError unless a server could use it."""
    with tempfile.NamedTemporaryFile(dir=settings.folder / "run", suffix=".draft") as file:
        file.write(body)
        file.flush()
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(file.name, password="")
            return body.decode()
        except (OSError, UnicodeDecodeError) as error:
            cause = f" ({error.reason})" if isinstance(error, ssl.SSLError) and error.reason else ""
            raise FieldError("the body", f"must be PEM: a certificate, its unlocked key and its chain{cause}") from None
