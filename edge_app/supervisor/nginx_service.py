"""NGINX as a service. It is handed from one `serve` to the next, reloaded rather than restarted, and drained."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from edge_app.nginx import nginx_config
from edge_app.nginx.build import NOT_FOR_PUBLIC, WITHOUT_NJS, NginxBuild
from edge_app.node import PRIVATE_SOCKET, Node
from edge_app.settings.addresses import Endpoint
from edge_app.supervisor import cache_check, eviction, keepalive, nginx_processes, preflight, readiness, state_folder
from edge_app.supervisor.addresses import UpstreamAddresses
from edge_app.supervisor.full_disk import FullDiskSwitch
from edge_app.supervisor.nginx_files import Configuration, NginxFiles, read_certificates
from edge_app.supervisor.nginx_watchdog import NginxWatchdog
from edge_app.supervisor.orphan import Orphan, record_process
from edge_app.supervisor.output import MaskedOutput
from edge_app.supervisor.service import Service, environment_of
from host_system import processes
from host_system.errors import ViewaheadError
from host_system.programs import find_program

log = logging.getLogger(__name__)

_RELOAD_SECONDS = 15.0
_RETRY_SECONDS = 5.0


class NginxService(Service):
    orphan_signal = 0  # none: playback needs no supervisor

    def __init__(self, node: Node, player: Path, orphan: Orphan | None = None, power_cut: float | None = None) -> None:
        self._build = NginxBuild.of(find_program("nginx", node.settings.programs))
        if not self._build.has_njs:
            log.warning("%s: %s", self._build.program, WITHOUT_NJS)
        if self._build.is_exposed_on(*node.settings.player_sockets):
            log.warning("%s", NOT_FOR_PUBLIC)
        self._files = NginxFiles(node)
        command = [self._files.program_link, "-p", f"{node.settings.folder}/", "-c", "nginx.conf", "-e", "stderr"]
        super().__init__(node, "nginx", command, node.settings.player_sockets[-1])  # type: ignore[arg-type]
        self.executable = self._build.program
        self._addresses = UpstreamAddresses()
        self._full_disk = FullDiskSwitch(node)
        self._orphan, self._closed = orphan, threading.Event()
        self._reload_due: float | None = None
        self._watchdog: NginxWatchdog | None = None
        self._is_leaving = self._is_draining = self._is_urgent = False
        self._player = player
        self._install()
        self._keepalive = keepalive.KeepaliveSwitch(node)
        self._keepalive.turn_on()
        self.while_waiting: Callable[[], None] = lambda: None
        """A reload can take seconds, in which the supervisor must not seem dead."""
        self._in_force = self._configuration(node, read_certificates(node))
        self._files.write(self._in_force)
        if orphan is None:
            cache_check.start_checking(node.cache, power_cut)
        else:
            self._test_configuration()
        eviction.start_evicting(lambda: self.node, self._closed)

    def _install(self) -> None:
        self._files.make_folders()
        self._full_disk.install()
        self._files.publish(self._player)

    def _configuration(self, node: Node, certificates: dict[str, bytes]) -> Configuration:
        text = nginx_config.render(node, self._build, self._addresses.of(node), self._files.user)
        return Configuration(text, certificates)

    def _test_configuration(self) -> None:
        """An NGINX that is serving must not be given up for one that cannot start."""
        options = {"executable": self.executable, "cwd": self.node.settings.folder, "env": environment_of(self.node)}
        status, said = processes.run([*self.command, "-t", "-q"], timeout=_RELOAD_SECONDS, **options)
        if status:
            cause = next((line for line in said.splitlines() if "[emerg]" in line), said.strip())
            raise ViewaheadError(f"NGINX refused its configuration: {cause.rpartition('[emerg] ')[2]}")

    def start(self) -> None:
        self._watchdog = self._watchdog or NginxWatchdog(self.node)
        orphan, self._orphan = self._orphan, None
        if not (orphan and self._adopt(orphan)):
            with suppress(OSError):
                self._files.write(self._in_force)
            with suppress(OSError):  # an NGINX that was killed leaves it, and the next could not listen
                (self.node.settings.folder / PRIVATE_SOCKET).unlink()
            super().start()
        assert self.child
        self._watchdog.set_nginx_pid(self.child.pid)

    def _adopt(self, orphan: Orphan) -> bool:
        """False if it had to be stopped instead."""
        self.child = orphan
        try:
            if orphan.is_frozen:
                raise ViewaheadError("it is frozen")
            self._output = MaskedOutput(self.log_file, orphan.open_output())
            if orphan.runs(self._build.program):
                self._reload()
            else:
                self._change_program()
        except (OSError, ViewaheadError) as error:
            log.warning("the running NGINX cannot be taken over, so it is restarted: %s", error)
            self.stop(grace=0.5)
            return False
        self.state = "running"
        log.warning("the running NGINX is taken over")
        return True

    def _change_program(self) -> None:
        """NGINX's own upgrade: the master starts a successor on its sockets, and ends when its replies have."""
        assert self.child
        assert self._output
        old, output = self.child, self._output
        if not nginx_processes.can_start_successor(old.pid, self._files.program_link, self._build.program):
            raise ViewaheadError(f"it cannot start {self._build.program}")
        with self._files.linking(self._build.program):
            old.send_signal(signal.SIGUSR2)
            self._wait(_RELOAD_SECONDS, until=lambda: bool(output.emergency or nginx_processes.successor(old.pid)))
        if not (successor := nginx_processes.successor(old.pid)):
            raise ViewaheadError(output.emergency or f"{self._build.program} did not start")
        self.child = Orphan(successor)
        record_process(self._record, successor.pid)
        self._await_closing()  # whatever the new program can do, the old one may close connections unannounced
        old.send_signal(signal.SIGQUIT)
        self._wait(_RELOAD_SECONDS, until=lambda: not nginx_processes.accepting_workers(old.pid))
        self._keepalive.turn_on()

    def reconfigure(self, node: Node) -> None:
        """If it raises, nothing has changed. A reload closes idle connections, so a needless one is left out."""
        wanted = self._configuration(node, read_certificates(node))
        if wanted != self._in_force:
            self._apply(wanted)
        self.node = node

    def _apply(self, wanted: Configuration) -> None:
        try:
            self._files.write(wanted)
            if self.child:
                self._reload()
        except (OSError, ViewaheadError):
            with suppress(OSError):
                self._files.write(self._in_force)
            raise
        self._in_force = wanted

    def _reload(self) -> None:
        """Returns when only new workers accept connections. Replies under way finish on the old ones."""
        # A drain has given its notice, and a full disk is breaking replies already.
        if self._build.announces_closing or self._is_leaving or self._is_urgent:
            self._replace_workers()
            return
        try:
            self._await_closing()
            self._replace_workers()
        finally:
            self._keepalive.turn_on()

    def _await_closing(self) -> None:
        self._keepalive.turn_off()
        if self.open_connections():
            self._wait(keepalive.NOTICE_SECONDS, until=lambda: False)
            kept_alive = self.open_connections()
            self._wait(keepalive.IDLE_SECONDS, until=lambda: not kept_alive & self.open_connections())

    def _wait(self, seconds: float, until: Callable[[], bool]) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            self.while_waiting()
            time.sleep(0.1)

    def _replace_workers(self) -> None:
        assert self.child
        assert self._output
        deadline = time.monotonic() + _RELOAD_SECONDS
        # Until it has workers, the signal would kill it.
        while not (old := self._accepting_workers()) and self.child.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        self._output.emergency = None
        self.child.send_signal(signal.SIGHUP)
        while not (workers := self._accepting_workers()) or workers & old:
            if self._output.emergency:
                raise ViewaheadError(f"NGINX refused its configuration: {self._output.emergency}")
            if self.child.poll() is not None or time.monotonic() > deadline:
                if workers - old:
                    return
                raise ViewaheadError(f"NGINX did not take its configuration (see {self.log_file})")
            self.while_waiting()
            time.sleep(0.02)

    def _workers(self) -> list[psutil.Process]:
        return nginx_processes.workers(self.child.pid) if self.child else []

    def _accepting_workers(self) -> set[int]:
        return nginx_processes.accepting_workers(self.child.pid) if self.child else set()

    def watch(self) -> None:
        if self._is_draining:
            return
        super().watch()
        state_folder.bound_unread_logs(site.request_log for site in self.node.sites())
        with suppress(OSError):
            self._files.make_folders()  # to delete the cache's folder is the usual way to empty it
            if self._files.are_missing:
                self._install()
                self._files.write(self._in_force)
                self._reload_due = 0.0  # NGINX may be writing to request logs that are gone
        if not self._is_leaving:
            self._keepalive.turn_on()  # its file may have been deleted
        if self._full_disk.update():
            self._reload_due, self._is_urgent = 0.0, self._full_disk.is_on
        if self._addresses.have_changed(self.node):
            self._reload_due = 0.0
        if self._reload_due is not None and time.monotonic() > self._reload_due and self.state == "running":
            self._follow_surroundings()

    def _follow_surroundings(self) -> None:
        """The disk has filled or emptied, a name has other addresses, or files have been deleted."""
        wanted = self._configuration(self.node, self._in_force.certificates)
        try:
            if wanted != self._in_force:
                eviction.make_room_to_write(self.node.settings.folder)
            self._apply(wanted)
            self._reload_due, self._is_urgent = None, False
        except (OSError, ViewaheadError) as error:
            log.warning("NGINX could not be reloaded, which is tried again: %s", error)
            self._reload_due = time.monotonic() + _RETRY_SECONDS
            if isinstance(error, OSError):
                with suppress(OSError, ViewaheadError):
                    self._apply(self._in_force)  # it must hear of a full disk even so

    def stop_accepting(self) -> None:
        """Each connection ends with its next reply, so that a load balancer can give the next to another node."""
        self._is_leaving = True
        self._keepalive.turn_off()

    def drain(self) -> None:
        """Closes the players' port. Not by NGINX's graceful stop, which would also close the private listener,
        through which manifests, bundles and misses that are under way have yet to reach the origin."""
        self._is_draining = True
        if self.child is None or self.child.poll() is not None:
            return
        try:
            eviction.make_room_to_write(self.node.settings.folder)
            elsewhere = preflight.check_listener(Endpoint("127.0.0.1", 0), "--listen")
            closed = replace(self.node, settings=replace(self.node.settings, listen=(elsewhere,), plain_listen=None))
            self._apply(self._configuration(closed, self._in_force.certificates))
        except (OSError, ViewaheadError):
            self.child.send_signal(signal.SIGQUIT)

    def open_connections(self) -> set[object]:
        """Those of players. Once draining, NGINX closes each as soon as it is idle."""
        ports, found = self.node.settings.player_ports, set[object]()
        for worker in self._workers():
            with suppress(psutil.Error):
                try:
                    found.update(
                        (each.laddr, each.raddr)
                        for each in worker.net_connections("tcp")
                        if each.laddr and each.raddr and each.laddr.port in ports
                    )
                except psutil.AccessDenied:  # a container's root may not look into other users' processes
                    if not self._is_draining or "shutting down" in " ".join(worker.cmdline()):
                        found.add(worker.pid)
        return found

    def stop(self, grace: float) -> None:
        if self.child and (predecessor := nginx_processes.predecessor(self.child.pid)):
            self.child.terminate()
            Orphan(predecessor).stop(grace)
        super().stop(grace)

    @property
    def is_serving(self) -> bool:
        """Whether players have been let in, by this `serve` or by the one before."""
        return self.child is not None and self.child.poll() is None and readiness.is_declared(self.node)

    def leave(self) -> None:
        """Lets it serve on, in the watchdog's care, until the next `serve` takes it over."""
        self._closed.set()
        assert self._watchdog
        assert self.child
        self._watchdog.set_nginx_pid(self.child.pid)

    def close(self, grace: float) -> None:
        """Stops it for good."""
        self.stop(grace)
        self._closed.set()
        if self._watchdog:
            self._watchdog.stop()
        self._files.delete_certificates(keep=set())
