from edge_app.chain import warmer
from edge_app.chain.messages import Route
from tests.support.stack import ScriptedOrigin, eventually


def test_a_prefetch_that_would_come_too_late_is_dropped_and_counted(monkeypatch):
    monkeypatch.setattr(warmer, "MAX_CONNECTIONS", 1)
    with ScriptedOrigin(delay=0.5) as listener:
        route, sender = Route("127.0.0.1", listener.port, "key", "reports"), warmer.Warmer()
        sender.warm(route, [("/first", "")], patience=20)
        sender.warm(route, [("/late", ""), ("/also-late", "")], patience=0.1)
        sender.warm(route, [("/patient", "")], patience=20)
        eventually(lambda: listener.asked("/patient"))
        assert listener.asked("/") == ["/first", "/patient"]
        assert [sender.take_dropped(route), sender.take_dropped(route)] == [2, 0]
