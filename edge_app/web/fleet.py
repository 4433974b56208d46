"""Having every node that shares the Redis do one thing, and learning which of them did.

Each node keeps its name in a roster, and takes orders from a list of its own. So one that is away finds its orders when
it is back.
"""

import json
import logging
import socket
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import redis

from edge_app.chain import broker
from edge_app.node import Node
from host_system.errors import ViewaheadError

log = logging.getLogger(__name__)

_ROSTER = f"{broker.NAMESPACE}:nodes"
_BEAT_SECONDS = 1
_SILENT_SECONDS = 3.0  # a few beats, and what the machines' clocks may differ by
_EXPECTED_SECONDS = 3600  # after which a silent node is taken to be retired, and no longer fails every command
_REMEMBERED_SECONDS = 7 * 86400  # for which it still gets lasting orders, in case it is not
_ANSWER_SECONDS = 60  # a purge reads the start of every file in the cache
_MOST_ORDERS = 10_000
_WITHHELD = "not asked, since the request may hold a token, which never enters Redis: name this node with --admin"

Action = Callable[..., dict[str, Any]]
"""Takes an order's arguments. A ViewaheadError becomes the answer's `error`."""


class _Member(NamedTuple):
    heard: float
    label: str


class Reply(NamedTuple):
    node: str
    """Its host name and admin port."""
    answered: bool
    content: dict[str, Any]
    """It has an `error` if the node did not answer, or could not do it all."""

    def as_json(self) -> dict[str, Any]:
        return {"node": self.node, "answered": self.answered, "error": None} | self.content


class Fleet:
    def __init__(self, node: Node, actions: Mapping[str, Action]) -> None:
        self._node, self._actions = node, actions
        self._label = f"{socket.gethostname()}:{node.settings.admin_listen.port}"
        self._is_shared = bool(node.settings.redis_url) and "redis" not in node.settings.roles
        self._others: dict[str, _Member] = {}
        """Kept here too, since a Redis that restarts is empty."""

    @property
    def _redis(self) -> redis.Redis:
        return broker.connect(self._node.redis_url)

    def join(self) -> None:
        """Starts taking the other nodes' orders."""
        if self._is_shared:
            threading.Thread(target=self._listen, name="fleet", daemon=True).start()

    def ask(
        self, action: str, arguments: dict[str, Any], *, is_lasting: bool = False, is_secret: bool = False
    ) -> list[Reply]:
        """Has every node do it, and gives this one's reply first.

        A lasting order is carried out however late it arrives. A secret one stays on this node.
        """
        answers = f"{broker.NAMESPACE}:answers:{uuid.uuid4().hex}"
        failure, replies = _WITHHELD if is_secret else None, dict[str, Reply]()
        try:
            if self._is_shared:
                self._read_roster()
            if self._others and not is_secret:
                self._send({"action": action, "arguments": arguments, "answers": answers}, is_lasting=is_lasting)
        except redis.RedisError:
            failure = "not asked, since Redis does not answer"
            if not self._expected():
                replies[""] = Reply("any other node", answered=False, content={"error": failure})
        expected = self._expected()
        own = Reply(self._label, answered=True, content=self._do(action, arguments))
        if not failure:
            replies = self._collect(answers, set(expected))
            failure = "did not answer" + (", and will catch up when it is back" if is_lasting else "")
        silent = {name: Reply(each.label, False, {"error": failure}) for name, each in expected.items()}
        return [own, *sorted((silent | replies).values(), key=lambda reply: reply.node)]

    def _expected(self) -> dict[str, _Member]:
        return {name: each for name, each in self._others.items() if time.time() - each.heard < _EXPECTED_SECONDS}

    def _send(self, order: dict[str, Any], *, is_lasting: bool) -> None:
        now = time.time()
        message = json.dumps(order | {"expires": now + (_REMEMBERED_SECONDS if is_lasting else _SILENT_SECONDS)})
        with self._redis.pipeline(transaction=False) as pipeline:
            for name, member in self._others.items():
                if is_lasting or now - member.heard < _SILENT_SECONDS:
                    pipeline.rpush(_orders_of(name), message)
                    pipeline.ltrim(_orders_of(name), -_MOST_ORDERS, -1)
                    pipeline.expire(_orders_of(name), _REMEMBERED_SECONDS)
            pipeline.execute()

    def _collect(self, answers: str, names: set[str]) -> dict[str, Reply]:
        """Waits for a node only while it shows signs of life."""
        replies: dict[str, Reply] = {}
        deadline = time.monotonic() + _ANSWER_SECONDS
        with suppress(redis.RedisError):
            while (missing := names - replies.keys()) and time.monotonic() < deadline:
                if popped := self._pop(answers):
                    replies[popped["name"]] = Reply(popped["label"], answered=True, content=popped["content"])
                    continue
                self._read_roster()
                if all(time.time() - self._others[name].heard > _SILENT_SECONDS for name in missing):
                    break
        return replies

    def _pop(self, key: str) -> Any:
        popped = cast(tuple[bytes, bytes] | None, self._redis.blpop([key], timeout=_BEAT_SECONDS))
        return popped and json.loads(popped[1])

    def _read_roster(self) -> None:
        roster = cast(dict[bytes, bytes], self._redis.hgetall(_ROSTER))
        members = self._others | {name.decode(): _Member(*json.loads(each)) for name, each in roster.items()}
        gone = {name for name, each in members.items() if time.time() - each.heard > _REMEMBERED_SECONDS}
        if gone:
            self._redis.hdel(_ROSTER, *gone)
        self._others = {name: each for name, each in members.items() if name not in gone and name != self._node.name}

    def _listen(self) -> None:
        while True:
            try:
                self._redis.hset(_ROSTER, self._node.name, json.dumps(_Member(time.time(), self._label)))
                self._read_roster()
                order = self._pop(_orders_of(self._node.name))
                if order and order["expires"] > time.time():
                    threading.Thread(target=self._answer, args=[order], name="order", daemon=True).start()
            except (redis.RedisError, ValueError, TypeError, LookupError):  # the observer reports a Redis that is away
                time.sleep(_BEAT_SECONDS)

    def _answer(self, order: dict[str, Any]) -> None:
        content = self._do(order["action"], order["arguments"])
        answer = {"name": self._node.name, "label": self._label, "content": content}
        with suppress(redis.RedisError), self._redis.pipeline() as pipeline:
            pipeline.rpush(order["answers"], json.dumps(answer))
            pipeline.expire(order["answers"], _ANSWER_SECONDS)
            pipeline.execute()

    def _do(self, action: str, arguments: dict[str, Any]) -> dict[str, Any]:
        try:
            return self._actions[action](**arguments)
        except (ViewaheadError, OSError) as error:
            return {"error": str(error)}
        except Exception:
            log.exception("%s failed", action)
            return {"error": f"{action} failed: see logs/app.log there"}


def problems(replies: list[Reply]) -> str | None:
    """What went wrong on which node, in one line."""
    return "; ".join(f"{each.node}: {each.content['error']}" for each in replies if each.content.get("error")) or None


def _orders_of(name: str) -> str:
    return f"{broker.NAMESPACE}:orders:{name}"
