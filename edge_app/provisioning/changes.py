"""Changing what is provisioned: one change at a time, and all of it or none.

A change is checked, written beside the stored file, put in force by the supervisor, and only then stored.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from edge_app.nginx import cache_files
from edge_app.node import Node
from edge_app.provisioning import sites, store
from edge_app.provisioning.fields import FieldError
from edge_app.provisioning.hosting import ORIGIN_FIELD, Distribution, read_hosting
from edge_app.provisioning.store import Provisioned
from edge_app.settings.declared import Settings, Site
from edge_app.supervisor import control, preflight
from host_system.errors import ViewaheadError


class Changes:
    def __init__(self, current_node: Callable[[], Node]) -> None:
        self._current_node, self._lock = current_node, threading.Lock()
        self._folder = current_node().settings.folder
        self._stored, self._proposed = store.stored_file(self._folder), store.proposed_file(self._folder)

    def stored(self) -> Provisioned:
        return store.load(self._stored)

    @contextmanager
    def turn(self) -> Iterator[Provisioned]:
        """Gives what is stored. No other change is made until the block ends."""
        with self._lock:
            if self._proposed.exists():  # the app ended in the middle of a change, which nobody was told had been made
                self._withdraw()
            yield self.stored()

    def make(self, wanted: Provisioned) -> None:
        """Within a turn. It is in force and stored when this returns, and neither if it raises."""
        before = self._current_node()
        store.save(self._proposed, wanted)
        try:
            control.ask_to_reload(self._folder, control.PROVISION)
            self._proposed.replace(self._stored)
        except (OSError, ViewaheadError):
            with suppress(OSError, ViewaheadError):
                self._withdraw()
            raise
        sites.delete_other_certificates(before.settings, wanted)
        with suppress(OSError):  # the change has been made, and must not be reported as failed
            self._purge_what_has_gone(before)

    def _withdraw(self) -> None:
        """Where roles run apart, some of their supervisors may have taken the proposal."""
        self._proposed.unlink()
        control.ask_to_reload(self._folder, control.PROVISION)
        sites.delete_other_certificates(self._current_node().settings, self.stored())

    def _purge_what_has_gone(self, before: Node) -> None:
        """No later purge could name these entries, and they would be served again if their site came back."""
        staying = {site.namespace for site in self._current_node().sites()}
        gone = {site.namespace for site in before.sites() if site.settings.rules} - staying
        if starts := tuple(f"{namespace}/" for namespace in gone):
            cache_files.purge(before.cache, lambda key: key.startswith(starts), time.time())


def check_configuration(identifier: str, wanted: Provisioned, settings: Settings) -> None:
    """Raises FieldError if this one of the wanted configurations is wrong, or does not fit the node."""
    others = [site for site in settings.sites if not site.rules]
    for other in wanted.configurations.keys() - {identifier}:
        others += sites.sites_of(other, wanted, settings)
    distributions = read_hosting(wanted.configurations[identifier]).distributions
    for distribution, site in zip(distributions, sites.sites_of(identifier, wanted, settings), strict=True):
        if address := sites.shared_address(site, others):
            raise FieldError(f"{distribution.place}.baseURL", f"is taken: another site is at {address}")
        _check_origin(site, settings)
        others.append(site)
        _check_listeners(distribution, site, replace(settings, sites=tuple(others)))


def _check_listeners(distribution: Distribution, site: Site, settings: Settings) -> None:
    """`settings` have the site. Its players, and those of the others, must have a listener of their kind."""
    certificate_field, rules = f"{distribution.place}.certificateId", distribution.rules
    is_secure = any(root.startswith("https:") for root in rules.roots)
    if is_secure and not (settings.of_site(site).tls_cert or settings.trusted_proxy):
        raise FieldError(certificate_field, "is missing: an https URL needs it, unless a --trusted-proxy ends TLS")
    if not settings.has_tls or settings.plain_listen:
        return
    if rules.has_plain_root:
        raise FieldError(f"{distribution.place}.baseURL", "is plain HTTP, which beside TLS needs --plain-listen")
    if not all(settings.of_site(each).tls_cert for each in settings.served_sites):
        raise FieldError(certificate_field, "leaves sites with and without TLS, which needs --plain-listen")


def _check_origin(site: Site, settings: Settings) -> None:
    try:
        preflight.check_origin(settings, site.own["origin"], "the origin")
    except ViewaheadError as error:
        raise FieldError(ORIGIN_FIELD, f"cannot be used: {error}") from None
