"""The socket on which the observer takes questions."""

import json
import os
import socketserver
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from edge_app.observer.answers import QUESTIONS
from edge_app.observer.observer import Observer


def start_answering(observer: Observer) -> None:
    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            question, arguments = json.loads(self.rfile.readline())
            outcome: Future[Any] = Future()

            def work() -> None:
                try:
                    observer.follow_reloads()
                    outcome.set_result(QUESTIONS[question](observer, **arguments))
                except Exception as error:  # raised again on the asker's thread: the main loop must go on
                    outcome.set_exception(error)

            observer.main.call_soon(work)
            answer = outcome.result()
            with suppress(ConnectionError):
                self.wfile.write(json.dumps(answer() if callable(answer) else answer).encode() + b"\n")

    with suppress(FileNotFoundError):
        os.unlink(observer.node.observer_socket)
    server = socketserver.ThreadingUnixStreamServer(observer.node.observer_socket, Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(60,), name="query-socket", daemon=True).start()
