"""Whether `serve` could listen where the settings say, or does so already."""

from contextlib import ExitStack

from edge_app.node import Node
from edge_app.settings.addresses import Endpoint, sockets_of
from edge_app.settings.declared import Settings
from edge_app.settings.sources import flag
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
            if role in roles and (name == "admin_listen" or getattr(settings, name) not in (_ANY_PORT, None))
        ]

    def check(self, name: str) -> str:
        wanted = preflight.addresses_of(self._settings, name)
        running = self._ports_of_running(preflight.LISTENERS[name])
        try:
            preflight.bind(wanted, flag(name), self, held=running - self._taken_by.keys())
        except ViewaheadError as error:
            shared = next((each for each in wanted if each.port in self._taken_by), None)
            if shared is None or "already in use" not in str(error):
                raise
            earlier = flag(self._taken_by[shared.port])
            raise ViewaheadError(f"{shared} is already in use by {earlier}: choose another port") from None
        self._taken_by |= {each.port: name for each in wanted if each.port}
        return "; ".join(self._state(each, running) for each in sockets_of(wanted))

    def _state(self, address: Endpoint, running: set[int]) -> str:
        if address.port in running:
            return f"{address} is in use by the edge that runs in {self._settings.folder}"
        return f"{address} is free" if address.port else f"any free port of {address.host}"

    def _ports_of_running(self, role: str) -> set[int]:
        """Also of an NGINX that has outlived its supervisor, which the next one takes over."""
        running = Orphan.recorded_in(Node(self._settings, "").run / f"{role}.started")
        return running.ports() if running else set()
