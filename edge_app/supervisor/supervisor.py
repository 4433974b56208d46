"""Running a node: starting it, watching it, reloading it and draining it."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge_app.access_log.spool import remove_unused_spools
from edge_app.node import Node
from edge_app.observer.shards import files as shard_files
from edge_app.provisioning.sites import with_proposed_sites, with_sites_in_force, with_stored_sites
from edge_app.settings.changes import NEED_RESTART, changes, refuse_if_restart_is_needed
from edge_app.settings.declared import Settings
from edge_app.settings.reloaded import publishing, settings_file
from edge_app.supervisor import control, eviction, preflight, readiness, state_folder
from edge_app.supervisor.health import REPORT_SECONDS, report_file, write_health
from edge_app.supervisor.nginx_service import NginxService
from edge_app.supervisor.service import Service
from edge_app.supervisor.services import PoolService, services_of
from edge_app.supervisor.signals import Signals
from host_system import questions
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_WATCH_SECONDS, _BUSY_WATCH_SECONDS = 0.4, 0.05
_STOPPING_SECONDS = 3
_OPENING_SECONDS = 15.0  # for the observers to take on the sites that a reload adds


def serve(
    settings: Settings,
    read_again: Callable[[], Settings],
    player: Path,
    on_ready: Callable[[Node], None],
    take_over: bool = False,
) -> None:
    """SIGHUP reloads, SIGTERM drains and stops, SIGINT stops at once, and SIGUSR2 stops all but NGINX.

    `player` holds the browser player's files. With `take_over`, a `serve` that is running is sent SIGUSR2 first.
    `on_ready` is called once the node can prefetch too, which is later than it tells probes that it is ready.
    """
    with ExitStack() as held:
        signals = held.enter_context(closing(Signals()))
        preflight.check(settings := with_stored_sites(settings))
        if take_over:
            control.ask_to_hand_over(settings.folder, settings.roles)
        secret, orphan, power_cut = state_folder.claim(settings, held)
        settings = with_stored_sites(settings)  # the last serve may have stored more before it ended
        node = preflight.settle(settings, secret, orphan.ports() if orphan else ())
        settings_file(node).unlink(missing_ok=True)
        if "observer" in node.settings.roles:
            shard_files.start_afresh(node)
        if orphan is None:
            readiness.withdraw(node)
        nginx = NginxService(node, player, orphan, power_cut) if "nginx" in node.settings.roles else None
        supervisor = Supervisor(settings, node, nginx, services_of(node), signals)
        held.callback(supervisor.stop)
        requests = held.enter_context(closing(control.ControlSocket(node)))
        if supervisor.start():
            on_ready(node)
        while not signals.stop:
            if signals.take_reload():
                supervisor.reload(read_again)
            for asker, wanted in requests.askers():
                is_provisioning = wanted == control.PROVISION
                changed, failure = supervisor.provision() if is_provisioning else supervisor.reload(read_again)
                questions.answer(asker, {"changed": changed, "failure": failure})
            supervisor.watch()
            signals.sleep(_WATCH_SECONDS, requests.listener)
        requests.close()
        if signals.stop_nginx:
            supervisor.drain()


class Supervisor:
    def __init__(
        self, as_read: Settings, node: Node, nginx: NginxService | None, others: list[Service], signals: Signals
    ) -> None:
        """`as_read` is the settings before ports and counts were chosen."""
        self._as_read, self._node, self._nginx, self._others, self._signals = as_read, node, nginx, others, signals
        self._reported: list[dict[str, Any]] = []
        self._report_due = 0.0
        self._reload_refused = self._is_ready = False
        if nginx:
            nginx.while_waiting = self._report

    @property
    def _services(self) -> list[Service]:
        return [self._nginx, *self._others] if self._nginx else self._others

    def start(self) -> bool:
        """False if it is told to stop first."""
        for service in self._services:
            service.start()
        # Players need only what listens. Once they are let in, no other process's failure may end the node.
        needed = [each for each in self._services if each.endpoint or not self._nginx]
        while not self._signals.stop and not self._have_started(needed):
            self._signals.sleep(_BUSY_WATCH_SECONDS)
        if self._signals.stop:
            return False
        self._report()
        readiness.declare_ready(self._node)
        readiness.tell_systemd("READY=1")
        self._is_ready = True
        if failure := self._await_start(self._services):
            log.warning("%s", failure)
        return not self._signals.stop

    def _have_started(self, services: list[Service]) -> bool:
        for service in services:
            if trouble := service.trouble():
                raise ViewaheadError(f"{service.name} {trouble}: {service.last_output()} (see {service.log_file})")
        return all(map(self._has_started, services))

    def _has_started(self, service: Service) -> bool:
        """A Redis of the operator's may come up later; until then the node is a plain cache."""
        may_wait = "redis" not in self._node.settings.roles
        return service.state == "running" or (may_wait and service.state == "waiting for Redis")

    def watch(self) -> None:
        """Puts back whatever has ended or been deleted."""
        with suppress(OSError):
            state_folder.make_folders(self._node)
            if self._is_ready:
                readiness.declare_ready(self._node)
        for service in self._services:
            service.watch()
        self._report()

    def _report(self) -> None:
        health = [service.health() | {"reload_refused": self._reload_refused} for service in self._services]
        if health != self._reported or time.monotonic() > self._report_due:
            write_health(self._node, health)
            self._reported, self._report_due = health, time.monotonic() + REPORT_SECONDS

    def reload(self, read_settings: Callable[[], Settings]) -> tuple[list[str], str | None]:
        """Gives what has changed, and why the reload failed, if it did."""
        changed, refusal, trouble = self._reload(lambda: with_sites_in_force(read_settings(), self._as_read))
        self._reload_refused = bool(refusal)
        self._report()
        return changed, refusal or trouble

    def provision(self) -> tuple[list[str], str | None]:
        """Like `reload`. Once NGINX serves the sites, it has succeeded, whatever the observers do."""
        changed, refusal, _ = self._reload(lambda: with_proposed_sites(self._as_read))
        return changed, refusal

    def _reload(self, read_settings: Callable[[], Settings]) -> tuple[list[str], str | None, str | None]:
        """Gives what has changed, why nothing has, and what went wrong after the change."""
        before = self._node
        try:
            changed = changes(self._as_read, settings := read_settings())
            started = self._put_in_force(settings)
        except Exception as error:  # whatever a file holds, and whichever check it slips past, the node goes on
            log.warning("%s", refusal := f"reload refused, and the old configuration stays: {_cause(error)}")
            return [], refusal, None
        trouble = self._await_sites(before) or self._await_start(started)
        trouble = trouble and f"reloaded, but {trouble}"
        log.warning("%s", trouble or f"reloaded: {', '.join(changed) or 'no setting has changed'}")
        return changed, None, trouble

    def _put_in_force(self, settings: Settings) -> list[Service]:
        """All of it, or none. Gives the services that are new."""
        refuse_if_restart_is_needed(self._as_read, settings)
        eviction.make_room_to_write(settings.folder)
        preflight.check(settings)
        chosen = {name: getattr(self._node.settings, name) for name in NEED_RESTART}
        node = replace(self._node, settings=replace(settings, **chosen, workers=preflight.worker_count(settings)))
        state_folder.make_folders(node)
        wanted = services_of(node)
        with publishing(node):
            if self._nginx:
                self._nginx.reconfigure(node)
        self._as_read, self._node = settings, node
        started = self._replace_services(wanted)
        if self._nginx:
            remove_unused_spools(node)
        return started

    def _replace_services(self, wanted: list[Service]) -> list[Service]:
        """Those that stay go on running: they take the new settings from the file."""
        running = {service.name: service for service in self._others}
        self._others, started = [], []
        for service in wanted:
            if (same := running.get(service.name)) and same.can_serve_as(service):
                same.node = service.node
                self._others.append(running.pop(service.name))
            else:
                self._others.append(service)
                started.append(service)
        _stop_all(list(running.values()))
        for service in running.values():
            service.forget()
        for service in started:
            with suppress(OSError, ViewaheadError):  # `watch` tries again, and says why
                service.start()
        return started

    def _await_sites(self, before: Node) -> str | None:
        """Waits until the observers have the sites that are now in force. Gives the cause if one has not."""
        old, new = ({site.site: site for site in node.sites()} for node in (before, self._node))
        if old.keys() == new.keys():
            return None
        pools = [each for each in self._others if isinstance(each, PoolService)]
        failure = None
        for pool in pools:
            if not self._watch_until(pool.has_every_site, _OPENING_SECONDS):
                failure = f"{pool.name} has not taken on every site (see {pool.log_file})"
                break
        for removed in old.keys() - new.keys():
            state_folder.forget_requests(old[removed])
        return failure

    def _await_start(self, services: list[Service]) -> str | None:
        """Gives the cause if one of them fails instead. It is then tried again like any that ends."""
        while not self._signals.stop and not all(map(self._has_started, services)):
            self._signals.sleep(_BUSY_WATCH_SECONDS)
            self.watch()
            if failed := next((each for each in services if each.restarts or not each.child), None):
                return f"{failed.name} does not start: {failed.last_output()} (see {failed.log_file})"
        return None

    def drain(self) -> None:
        self._is_ready = False
        readiness.withdraw(self._node)
        readiness.tell_systemd("STOPPING=1")
        nginx, settings = self._nginx, self._node.settings
        if nginx is None or self._signals.stop_at_once:
            return
        nginx.stop_accepting()
        self._watch_until(lambda: False, settings.drain_delay)
        deadline = time.monotonic() + settings.drain_timeout
        nginx.drain()
        if not self._watch_until(lambda: not nginx.open_connections(), deadline - time.monotonic()):
            log.warning("stopping with players' connections still open: %d", len(nginx.open_connections()))

    def _watch_until(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (holds := condition()) and not self._signals.stop_at_once and time.monotonic() < deadline:
            self.watch()
            self._signals.sleep(2 * _BUSY_WATCH_SECONDS)
        return holds

    def stop(self) -> None:
        """An NGINX that players may be using ends only on SIGTERM or SIGINT: not because this `serve` has failed."""
        if self._nginx and self._nginx.is_serving and not self._signals.stop_nginx:
            self._nginx.leave()
            _stop_all(self._others)
            log.warning("NGINX serves on as a plain cache, until the next serve takes it over")
            return
        readiness.withdraw(self._node)
        if self._nginx:
            self._nginx.close(_STOPPING_SECONDS)
        _stop_all(self._others)
        for file in (report_file(self._node), settings_file(self._node)):
            with suppress(OSError):
                file.unlink()
        for site in self._node.sites():
            state_folder.forget_requests(site)


def _stop_all(services: list[Service]) -> None:
    """Redis goes last, or the others would complain of it."""
    for service in reversed(services):
        if service.child and service.name != "redis":
            service.child.terminate()
    for service in sorted(services, key=lambda service: service.name == "redis"):
        service.stop(_STOPPING_SECONDS)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) if isinstance(error, ViewaheadError | OSError) else f"{type(error).__name__}: {error}"
