import threading

from edge_app.observer import background
from edge_app.observer.background import Background, MainThread
from tests.support.stack import eventually


def test_threads_come_with_work_and_go_with_it(monkeypatch):
    def threads():
        return sum(each.name == "passing" for each in threading.enumerate())

    monkeypatch.setattr(background, "_LINGER_SECONDS", 0.01)
    queue, results = Background(main := MainThread(), "passing", threads=2), []
    for _ in range(2):
        released = threading.Event()
        for _ in range(3):
            queue.run(released.wait, results.append)
        assert threads() == 2
        released.set()
        queue.finish()
        main.run_calls(0)
        eventually(lambda: not threads())
    assert (results, queue.pending) == ([True] * 6, 0)
