"""What the observer tells the admin side."""

import json
import os
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from edge_app.observer.observer import Observer
from edge_app.observer.video import Video
from edge_app.observer_link import SOCKET
from prediction.tally import Tally

_WATCHING_SECONDS = 5.0  # a viewer who has been silent for longer has paused or left


def stats(observer: Observer) -> dict[str, Any]:
    now, meter = time.time(), observer.meter
    for video in observer.active:
        meter.collect(video)
    seats = observer.engine.seats.values()
    viewers = Counter(seat.title.name for seat in seats if now - seat.viewer.heard < _WATCHING_SECONDS)
    videos = sorted(observer.catalogue, key=lambda video: (-viewers[video.id], -video.heard))
    return {
        **meter.tally.measures(),
        "viewers": viewers.total(),
        "counts": asdict(meter.tally) | asdict(meter.counts),
        "videos": [_video_row(observer, video, viewers[video.id], now) for video in videos],
    }


def _video_row(observer: Observer, video: Video, viewers: int, now: float) -> dict[str, Any]:
    tally, predictor = video.title.tally if video.title else Tally(), observer.settings.predictor
    return {
        "id": video.id,
        "path": video.edition.path,
        "live": video.edition.live,
        "viewers": viewers,
        "predictor": predictor,
        "side_files": str(video.side_files),
        "not_prefetched": video.reason(now) or ("switched off: the predictor is none" if predictor == "none" else None),
        **tally.measures(),
        "counts": asdict(tally),
    }


QUESTIONS: dict[str, Callable[..., Any]] = {"stats": stats}


def start_answering(observer: Observer) -> None:
    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            question, arguments = json.loads(self.rfile.readline())
            answer: Future[Any] = Future()

            def work() -> None:
                try:
                    answer.set_result(QUESTIONS[question](observer, **arguments))
                except Exception as error:  # raised again on the asker's thread: the main loop must go on
                    answer.set_exception(error)

            observer.main.call_soon(work)
            with suppress(BrokenPipeError):
                self.wfile.write(json.dumps(answer.result()).encode() + b"\n")

    with suppress(FileNotFoundError):
        os.unlink(SOCKET)
    server = socketserver.ThreadingUnixStreamServer(SOCKET, Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(60,), name="answers", daemon=True).start()
