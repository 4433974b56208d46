"""Whether `serve` could listen where the settings say, or does so already."""

from contextlib import ExitStack

from edge_app.node import Node
from edge_app.settings.declared import Settings
from edge_app.settings.sources import flag
from edge_app.settings.values import Endpoint
from edge_app.supervisor import preflight
from edge_app.supervisor.orphan import Orphan
from host_system.errors import ViewaheadError

_ANY_PORT = Endpoint("127.0.0.1", 0)


class Listeners(ExitStack):
    """Holds each port until all are checked, as `serve` does, since two settings may name the same one."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings
        self._taken_by: dict[int, str] = {}
        roles = [role for role in settings.roles if role != "transcoder" or settings.viewport_cores]
        self.names = [
            name
            for name, role in preflight.LISTENERS.items()
            if role in roles and (name in ("listen", "admin_listen") or getattr(settings, name) != _ANY_PORT)
        ]

    def check(self, name: str) -> str:
        wanted: Endpoint = getattr(self._settings, name)
        earlier = self._taken_by.setdefault(wanted.port, name) if wanted.port else name
        try:
            preflight.bind(wanted, flag(name), self)
        except ViewaheadError as error:
            if "already in use" not in str(error):
                raise
            if earlier != name:
                raise ViewaheadError(f"{wanted} is already in use by {flag(earlier)}: choose another port") from None
            if wanted.port in self._ports_of_running(preflight.LISTENERS[name]):
                return f"{wanted} is in use by the edge that runs in {self._settings.folder}"
            raise
        return f"{wanted} is free" if wanted.port else f"any free port of {wanted.host}"

    def _ports_of_running(self, role: str) -> set[int]:
        """Also of an NGINX that has outlived its supervisor, which the next one takes over."""
        running = Orphan.recorded_in(Node(self._settings, "").run / f"{role}.started")
        return running.ports() if running else set()
