"""Orders for every node that shares a Redis. test_several_nodes.py has real ones carry them out."""

import json
import time

import pytest
import redis

from edge_app.node import Node
from edge_app.path_choice import PathChoice
from edge_app.settings.sources import read_settings
from edge_app.web import fleet
from edge_app.web.fleet import Fleet
from tests.support.stack import free_port


@pytest.mark.parametrize(
    ("choice", "chosen"),
    [
        (PathChoice.of("/a b/"), ["/a%20b/1.m4s?t=2.mpd", "/a%20b/m.mpd"]),
        (PathChoice.of(pattern=r".*\.mpd$"), ["/a%20b/m.mpd", "/c/a%20b/m.mpd"]),
        (PathChoice.of("/c", r"/a b"), []),
    ],
)
def test_paths_are_chosen_from_their_start(choice, chosen):
    assert list(filter(choice.has, ["/a", "/a%20b/1.m4s?t=2.mpd", "/a%20b/m.mpd", "/c/a%20b/m.mpd"])) == chosen


def fleet_at(redis_url):
    node = Node(read_settings({"redis_url": redis_url, "roles": "app"}, {}), "secret")
    return Fleet(node, {"echo": dict})


def test_a_secret_stays_here_and_a_retired_node_is_not_expected(redis_url):
    client, nodes = redis.Redis.from_url(redis_url), fleet_at(redis_url)
    for name, silent_seconds in (("down", 60), ("retired", 7200)):
        client.hset(fleet._ROSTER, name, json.dumps([time.time() - silent_seconds, name]))
    own, down = nodes.ask("echo", {"token": "secret"}, is_secret=True)
    assert (own.content, down.node, down.answered) == ({"token": "secret"}, "down", False)
    assert "token" in down.content["error"]
    assert not client.keys("*orders*")


def test_without_redis_this_node_does_its_part_and_says_that_no_other_was_asked():
    own, others = fleet_at(f"redis://127.0.0.1:{free_port()}").ask("echo", {"done": True})
    assert (own.content, others.answered) == ({"done": True}, False)
    assert "Redis does not answer" in others.content["error"]
