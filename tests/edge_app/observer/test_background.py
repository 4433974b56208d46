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


def test_the_shortest_wait_for_a_call_comes_to_an_end():
    main, calls = MainThread(), []

    def turn_over():
        for number in range(2000):
            main.call_soon(lambda number=number: calls.append(number))
            main.run_calls(0)
            main.run_calls(1e-6)

    (thread := threading.Thread(target=turn_over, daemon=True)).start()
    thread.join(30)
    assert len(calls) == 2000
