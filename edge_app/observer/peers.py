"""Sharing what is learned with the other nodes that use this Redis. Each still warms only its own cache."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast
from weakref import ref

import redis
from cachetools import LRUCache

from edge_app.chain import broker
from edge_app.chain.messages import pack, unpack
from edge_app.node import Node
from edge_app.observer.background import Background, MainThread
from edge_app.observer.manifests.catalogue import Catalogue
from host_system.errors import ViewaheadError
from prediction.following.engine import Engine
from prediction.views.crowd import Crowd
from prediction.views.gaze import GAZES

_CHANNEL = f"{broker.NAMESPACE}:samples"
_BROADCAST_SECONDS = 0.25  # soon enough for a live viewer on another node who is one segment behind
_KEPT_SECONDS = 7 * 86400
_MOST_REMOTE_VIEWERS = 50_000


class SampleChannel:
    """The process's one subscription, for all its sites."""

    def __init__(self, node: Node) -> None:
        self._client = broker.connect(node.redis_url)
        self._sites: list[ref[Peers]] = []
        threading.Thread(target=self._listen, name="samples", daemon=True).start()

    def subscribe(self, site: "Peers") -> None:
        """For as long as it lasts."""
        self._sites = [*(each for each in self._sites if each()), ref(site)]

    def _listen(self) -> None:
        while True:
            with suppress(redis.RedisError, ValueError, TypeError, LookupError), self._client.pubsub() as channel:
                channel.subscribe(_CHANNEL)
                while True:
                    if (message := channel.get_message(timeout=5)) is None:
                        channel.ping()
                    elif message["type"] == "message":
                        self._deliver(*unpack(message["data"]))
            time.sleep(0.5)

    def _deliver(self, node: str, samples: list[Any]) -> None:
        for each in self._sites:
            if site := each():
                site.hear(node, samples)


class Peers:
    """Samples are broadcast as they are learned. Whole crowds are kept in Redis, for a node that comes later."""

    def __init__(
        self, node: Node, main: MainThread, channel: SampleChannel, engine: Engine, catalogue: Catalogue
    ) -> None:
        self._name, self._main, self._catalogue = node.name, main, catalogue
        self._client = broker.connect(node.redis_url)
        self._calls = Background(main, "peers", 1, 256)
        self._samples: list[tuple[Any, ...]] = []
        self._slots = LRUCache[tuple[str, str, int], int](_MOST_REMOTE_VIEWERS)
        self._broadcast_at = 0.0
        engine.on_crowd_sample = lambda *sample: self._samples.append(sample)
        channel.subscribe(self)

    def broadcast(self, now: float) -> None:
        if self._samples and abs(now - self._broadcast_at) > _BROADCAST_SECONDS:
            self._call(partial(self._client.publish, _CHANNEL, pack((self._name, self._samples))))
            self._samples, self._broadcast_at = [], now

    def store(self, identifier: str, crowd: Crowd) -> None:
        self._call(lambda: self._client.set(_key(identifier), crowd.to_bytes(), ex=_KEPT_SECONDS))

    def fetch(self, identifier: str, then: Callable[[Crowd], None]) -> None:
        def read() -> None:
            if stored := cast(bytes | None, self._client.get(_key(identifier))):
                self._main.call_soon(partial(then, Crowd.from_bytes(stored)))

        self._call(read)

    def _call(self, work: Callable[[], object]) -> None:
        def quietly() -> None:
            with suppress(redis.RedisError, ViewaheadError):  # the dispatcher reports a Redis that is away
                work()

        self._calls.run(quietly)

    def hear(self, node: str, samples: list[Any]) -> None:
        """On the channel's thread. The site is woken only for another node's samples of its own videos."""
        if node != self._name and any(sample[0] in self._catalogue.videos for sample in samples):
            self._main.call_soon(partial(self._learn, node, samples))

    def _learn(self, node: str, samples: list[Any]) -> None:
        with suppress(ValueError, TypeError, OverflowError):
            for identifier, viewer, segment_index, gaze, view, tiles in samples:
                video = self._catalogue.videos.get(identifier)
                if video and video.state and video.recalled and 0 <= gaze < GAZES:
                    if (remote_viewer := (node, identifier, viewer)) not in self._slots:
                        self._slots[remote_viewer] = video.state.crowd.admit()
                    video.state.crowd.record(self._slots[remote_viewer], segment_index, gaze, view, tiles)


def _key(identifier: str) -> str:
    return f"{broker.NAMESPACE}:crowd:{identifier}"
