import socket

from edge_app.chain import warmer
from edge_app.chain.messages import Route


def test_a_site_whose_prefetches_hang_takes_no_connection_from_another(monkeypatch):
    monkeypatch.setattr(warmer, "MAX_CONNECTIONS", 1)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        sender, links = warmer.Warmer(), []
        for key in ("silent", "well"):
            sender.warm(Route(*listener.getsockname(), key), [("/1", ""), ("/2", "")], 0.1)
            links.append(listener.accept()[0])
            assert f"Host: {key}\r\n".encode() in links[-1].recv(4096)
    for link in links:
        link.close()
