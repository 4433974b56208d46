"""One viewer's token or cookie never serves, reaches or harms another through prefetching."""

import re
import time
import zlib
from base64 import b64decode
from contextlib import suppress
from email.utils import formatdate

import pytest

from edge_app.observer.backoff import RateLimit
from prediction.admission.gate import SITE, Gate
from tests.support.manifests import body_of, grid_mpd
from tests.support.stack import eventually, redis_of
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9, 14, 15}


def signed(token):
    return grid_mpd(30, media=f"t{{tile}}-q{{quality}}-$Number$.m4s?token={token}")


def test_an_expired_token_costs_other_viewers_nothing(own_site):
    site = own_site("--ignore-query=token")
    site.serve(
        "t", lambda call: OriginResponse(403) if "stale" in call.target else OriginResponse(200, body_of(call.path))
    )
    site.open()
    site.watch(5, VIEW, "?token=good", User_Agent="ann")
    for number in (6, 7, 8):
        site.await_prefetch(f"t8-q2-{number}.m4s")
        site.settle()
        assert all(reply.ok for reply in site.watch(number, VIEW, "?token=stale", User_Agent="bob"))
        assert {each.headers["X-Cache"] for each in site.watch(number, VIEW, "?token=good", User_Agent="ann")} == {
            "HIT"
        }
        eventually(lambda number=number: f"t8-q2-{number + 1}.m4s?token=good" in site.asked())


def test_a_viewer_with_a_password_does_not_stop_prefetching_for_the_rest(site):
    site.open()
    site.watch(5, VIEW, User_Agent="bob", Authorization="Bearer bob")
    eventually(lambda: site.row()["not_prefetched"])
    for tile in range(24):
        site.get(f"t{tile}-q{2 * (tile in VIEW)}-2.m4s")
    site.await_prefetch("t8-q2-3.m4s")
    assert "t8-q2-6.m4s" not in site.asked()


def test_each_viewer_is_prefetched_for_with_their_own_token_and_none_enters_redis(own_site):
    site = own_site()
    client = redis_of(site.edge)
    with client.monitor() as monitor:
        for name, number in (("secret-of-ann", 10), ("secret-of-bob", 20)):
            site.open(signed(name), f"manifest.mpd?token={name}")
            site.watch(number, VIEW, f"?token={name}", User_Agent=name[-3:])
        eventually(
            lambda: {"t8-q2-11.m4s?token=secret-of-ann", "t8-q2-21.m4s?token=secret-of-bob"} <= set(site.asked())
        )
        stored = [zlib.decompress(client.get(key)) for key in client.keys("viewahead:*:blob:*")]
        client.echo("the end")
        while "the end" not in (command := monitor.next_command()["command"]):
            for text in re.findall(r"[A-Za-z0-9+/]{40,}={0,2}", command):
                with suppress(ValueError):
                    stored.append(b64decode(text))
    assert stored
    assert not any(b"secret-of" in each or b"SegmentTemplate" in each for each in stored)
    assert not {"t8-q2-11.m4s?token=secret-of-bob", "t8-q2-21.m4s?token=secret-of-ann"} & set(site.asked())


def test_a_signed_path_is_masked_on_the_dashboard(site):
    site.open(name="exp=1700000000~hmac=0123456789abcdef0123456789abcdef/manifest.mpd")
    assert site.row()["path"] == site.row()["name"] == f"{site.folder}***/manifest.mpd"


def test_retry_after_stops_all_prefetching(own_site):
    site = own_site()
    site.open()
    site.settle()
    refusal = OriginResponse(429, b"", (("Retry-After", "600"),))
    site.serve("t", lambda call: refusal if call.headers["user-agent"] == "Viewahead" else OriginResponse(200, b"tile"))
    site.watch(5, VIEW)
    eventually(lambda: "fewer requests" in (site.row()["not_prefetched"] or ""))
    site.watch(20, VIEW, "?other=1", User_Agent="bob")
    site.await_viewers_gone(48)
    assert not [name for name in site.asked() if "-21.m4s" in name]


@pytest.mark.parametrize(("header", "seconds"), [("30", 30), ("", 3), ("soon", 3), ("9" * 30, 900), (None, 60)])
def test_how_long_an_origin_is_left_alone(header, seconds):
    now = time.time() // 1
    RateLimit(gate := Gate(0.5)).refused("", formatdate(now + 60, usegmt=True) if header is None else header, now)
    assert gate.paused_until(SITE) == now + seconds


def test_one_tokens_rate_limit_holds_back_no_other_until_a_second_meets_one():
    limit = RateLimit(gate := Gate(0.5))
    limit.refused("token=ann", "30", 0)
    assert limit.reason(1) is None
    limit.refused("token=bob", "30", 1)
    assert gate.paused_until(SITE) == 31
