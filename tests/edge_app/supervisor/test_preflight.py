import socket

import pytest

from edge_app.settings.addresses import Endpoint
from edge_app.supervisor import preflight
from host_system.errors import ViewaheadError

ANY_PORT = Endpoint("127.0.0.1", 0)


def test_a_chosen_port_is_not_chosen_again_and_a_server_can_take_it(monkeypatch):
    chosen = preflight.check_listener(ANY_PORT, "--listen")
    monkeypatch.setattr(preflight, "_FREE_PORTS", [chosen.port] * 200)
    with pytest.raises(ViewaheadError, match="already in use"):
        preflight.check_listener(ANY_PORT, "--listen")
    assert preflight.check_listener(chosen, "--listen") == chosen
    socket.create_server((chosen.host, chosen.port)).close()
