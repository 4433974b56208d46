"""The video to compare on: where its origin is, and whether that can be reached."""

import socket
import ssl
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlsplit

from edge_app.settings import values
from edge_app.settings.addresses import Endpoint, Origin
from edge_app.settings.declared import Settings
from host_system.errors import ViewaheadError
from tiled_dash.credentials import masked
from viewahead.comparing.plain_nginx import authorities
from viewahead.doctor.manifest_url import locate, with_origin_of
from viewahead.output import root_cause

_CONNECTING_SECONDS = 5.0


class Subject(NamedTuple):
    origin: Origin
    target: str
    """The manifest's path and query there."""
    settings: Settings
    """Of its site. They name one origin, since a backup's bytes would not be counted, and no certificate."""

    @classmethod
    def of(cls, url: str, settings: Settings) -> "Subject":
        """The URL is the origin's or, where the settings name origins, the edge's."""
        try:
            parts = urlsplit(url.strip())
            values.origin(f"{parts.scheme}://{parts.netloc}")
        except ValueError:
            raise ViewaheadError(
                f"the manifest needs an http:// or https:// URL without a user name, not {masked(url)[:80]!r}"
            ) from None
        own, target = locate(url, with_origin_of(url, settings))
        assert own.origin
        whole_server = replace(own.origin, prefix="")
        alone = replace(own, origin=whole_server, backup_origins=None, tls_cert=None, tls_key=None, path="")
        assert alone.origin
        return cls(alone.origin, own.origin.prefix + target.removeprefix(own.path), alone)

    @property
    def url(self) -> str:
        return f"{self.origin.scheme}://{self.origin.authority}{self.target}"

    def settings_through(self, relay_port: int) -> Settings:
        """For a cache that reaches the origin by a relay, and still calls it by its own name."""
        relay = Origin(self.origin.scheme, Endpoint("127.0.0.1", relay_port), "")
        return replace(self.settings, origin=relay, origin_host=self.origin.host_header)

    def route(self, cache_url: str, site: str) -> str:
        """Leads a player to the cache, as DNS would, whatever the manifest or a redirect calls the origin."""
        edge_sites = (f"{scheme}://{name}" for scheme in ("http", "https") for name in self.origin.edge_names)
        if site.lower() not in map(str.lower, (*self.origin.redirect_spellings, *edge_sites)):
            raise ViewaheadError(
                f"the video leads to another server, {site}, whose files neither cache would see: give a URL on that "
                "server or, if it is another name of the origin, give that in --origin-host"
            )
        return cache_url

    def check_reach(self) -> None:
        """Connects once. Through a cache, every cause would look like status 502."""
        origin, is_secure = self.origin, self.origin.scheme == "https"
        if origin.host_header.startswith("[") or (is_secure and not Endpoint(origin.tls_name, 0).is_named):
            raise ViewaheadError(f"call {origin.endpoint.host} by a name, in the URL or in --origin-host")
        try:
            trust = ssl.create_default_context(cafile=authorities(self.settings)) if is_secure else None
        except OSError as error:
            raise ViewaheadError(f"cannot use {authorities(self.settings)}: {root_cause(error)}") from None
        try:
            with socket.create_connection((origin.endpoint.host, origin.endpoint.port), _CONNECTING_SECONDS) as opened:
                if trust:
                    trust.wrap_socket(opened, server_hostname=origin.tls_name).close()
        except ssl.SSLCertVerificationError as error:
            raise ViewaheadError(
                f"the certificate of {origin.authority} is refused: {error.verify_message} (see --origin-ca)"
            ) from None
        except OSError as error:
            raise ViewaheadError(f"cannot reach {origin.scheme}://{origin.authority}: {root_cause(error)}") from None
