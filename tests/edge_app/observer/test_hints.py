from types import SimpleNamespace
from urllib.parse import quote

import pytest

from edge_app.monitoring.metrics import Counts
from edge_app.nginx.request_log import LineKind, Request
from edge_app.observer.backoff import Backoffs
from edge_app.observer.hints import ADDRESS_ADVANCE, MOST_HINTS_PER_REPLY, VIEWER_ADVANCE, Hints
from edge_app.observer.prefetch_outcomes import PrefetchOutcomes
from edge_app.settings.sources import read_settings
from prediction.admission.gate import Gate
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse
from tiled_dash.cmcd import read_cmcd


class Bench:
    """Hints and the gate, without a network or a clock."""

    def __init__(self, bytes_per_second=float("inf"), **flags):
        settings = read_settings({"origin": "http://origin.invalid/media", **flags}, {})
        self.gate, self.orders, self.now = Gate(0.5, bytes_per_second), [], 1000.0
        self.gate.window.bytes = float("inf")
        self.hints = Hints(settings, Counts(), self.gate, lambda target: None)
        self._counts, self._sent = self.hints._counts, {}

    @property
    def counts(self):
        self.hints.update_counts()
        return self._counts

    def _line(self, kind, target, fetched, status=200, byte_range="-", client="a b"):
        cache = "MISS" if fetched else "HIT"
        return Request(kind, self.now, 0, status, cache, 1000, 1000, fetched, "-", target, byte_range, "", "1", client)

    def serve(self, target, path="", cmcd="", fetched=0, byte_range="-", client="a b"):
        request = self._line(LineKind.SERVED, target, fetched, byte_range=byte_range, client=client)
        self.hints.take(request._replace(hint_headers=(path, "", "")), target, read_cmcd(cmcd), None, self.now)
        return self.release()

    def release(self):
        admitted = self.gate.release(self.now)
        self.orders += [each.subject for each in admitted]
        self._sent |= {each.subject[0]: each for each in admitted}
        return [each.subject[0] for each in admitted]

    def warm(self, targets, status=200):
        outcomes = PrefetchOutcomes(SimpleNamespace(gate=self.gate), None, Backoffs(self.gate, lambda _: None), None)
        for target in targets:
            outcomes.take(self._sent[target], 0.0, self._line(LineKind.WARMED, target, 1000, status), self.now)

    def wait(self, seconds):
        self.now += seconds
        self.hints.objects.tidy(self.now)


@pytest.mark.parametrize(
    ("reference", "from_origin", "from_player"),
    [
        ("2.ts", "/v/2.ts", "/v/2.ts"),
        ("../w/2.ts", "/w/2.ts", "/w/2.ts"),
        ("/media/v/2.ts", "/v/2.ts", "/media/v/2.ts"),
        ("/v/2.ts", None, "/v/2.ts"),
        ("../../2.ts", None, "/2.ts"),
        ("HTTP://Origin.invalid:80/media/2.ts", "/2.ts", "/2.ts"),
        ("http://origin.invalid/media-private/2.ts", None, None),
        ("http://origin.invalid/media/../2.ts", None, None),
        ("%2e%2e/%2e%2e/2.ts", None, None),
        ("//other.invalid/media/2.ts", None, None),
        ("http://origin.invalid@other.invalid/media/2.ts", None, None),
        ("http://[", None, None),
        ("a b.ts?CMCD=x", "/v/a%20b.ts", "/v/a%20b.ts"),
        ("next.mpd", None, None),
        ("1.ts", None, None),
    ],
)
def test_a_hint_names_only_what_is_under_the_origin(reference, from_origin, from_player):
    assert Bench().serve("/v/1.ts", path=reference) == ([from_origin] if from_origin else [])
    assert Bench().serve("/v/1.ts", cmcd=f'nor=("{reference}")') == ([from_player] if from_player else [])


def test_a_viewers_token_serves_no_other():
    bench = Bench(ignore_query="token")
    assert bench.serve("/1?token=ann", path="2?v=1&token=ann2", fetched=9) == ["/2?v=1&token=ann2"]
    assert bench.serve("/1?token=bob", path="3?v=1&token=ann2") == ["/3?v=1&token=bob"]
    assert bench.serve("/1", path="4?token=ann2") == ["/4"]
    bench.warm(bench.serve("/1?token=bad", path="5"), status=403)
    assert bench.serve("/1?token=bad", path="5") == []
    assert bench.serve("/1?token=bob", path="5") == ["/5?token=bob"]
    assert bench.serve("/1?token=cat", path="5") == []


def test_a_range_does_not_pull_in_a_whole_file():
    bench = Bench()
    bench.serve("/1", path="2", cmcd='nor=("3";r="5-" "4";r="5-9")', byte_range="bytes=0-4")
    assert bench.orders == [("/4", "bytes=5-9", "a")]


def test_hints_are_bounded_for_a_reply_a_viewer_and_an_address():
    bench = Bench()
    assert len(bench.serve("/0", path=",".join(f"a{n}" for n in range(99)))) == MOST_HINTS_PER_REPLY
    for number in range(200):
        bench.serve("/0", path=f"b{number}")
    assert len(bench.orders) == VIEWER_ADVANCE
    for number in range(3000):
        bench.serve("/0", cmcd=f'nor="c{number}",sid="{number}"')
    assert 0.9 * ADDRESS_ADVANCE < len(bench.orders) <= ADDRESS_ADVANCE
    assert bench.counts.hints_received == bench.counts.hints_refused + bench.counts.hint_prefetches == 3299


@pytest.mark.parametrize(("name", "fetched", "is_good"), [("", 0, True), ("wrong", 0, False), ("", 1000, False)])
def test_hints_that_are_wasted_or_not_kept_are_held_to_the_budget(name, fetched, is_good):
    bench = Bench()
    for number in range(300):
        bench.warm(bench.serve(f"/{number}", path=f"{name}{number + 1}", fetched=fetched))
        bench.wait(2)
    if is_good:
        assert (bench.counts.hint_prefetches_used, bench.counts.hint_prefetches_wasted) == (299, 0)
    else:
        assert bench.counts.hint_prefetches_used == 0
        earned = 0.5 * 300 if fetched else 0  # hits on what the cache had anyway earn nothing
        assert bench.counts.hint_prefetches_wasted == bench.counts.hint_prefetches == VIEWER_ADVANCE + earned


def test_one_clients_flood_of_hints_leaves_anothers_alone():
    bench = Bench()
    for number in range(100):
        for burst in range(20):
            bench.warm(bench.serve("/0", cmcd=f'nor="junk{number}-{burst}",sid="{number}{burst}"', client="flood x"))
        hinted = bench.serve(f"/{number + 1}", path=f"{number + 2}")
        assert hinted == [f"/{number + 2}"]
        bench.warm(hinted)
        bench.wait(0.1)


def test_a_hint_that_is_refused_to_one_address_is_still_fetched_for_another():
    bench = Bench()
    bench.warm(bench.serve("/1", path="2"), status=403)
    assert [bench.serve("/1", path="2", client=client) for client in ("a b", "c d")] == [[], ["/2"]]


def test_a_429_to_one_hint_stops_them_all():
    bench = Bench()
    bench.warm(bench.serve("/1", path="2"), status=429)
    assert bench.serve("/7", path="8", client="another x") == []
    bench.wait(4)
    assert bench.serve("/7", path="8", client="another x") == ["/8"]


def test_the_cap_on_origin_traffic_and_the_predictor_none():
    bench = Bench(bytes_per_second=15_000)
    assert bench.serve("/1", path="2,3,4") == ["/2", "/3"]
    bench.wait(0.1)
    assert bench.release() == ["/4"]
    assert Bench(predictor="none").serve("/1", path="2") == []


@pytest.mark.parametrize(
    "header",
    [("CDN-Origin-Assist-Prefetch-Path", "{}"), ("Link", '<{}>; rel="next"'), ("CMSD-Static", 'ot=v,nor="{}"')],
)
def test_the_origins_hints_lead_one_step_on_misses_and_hits_without_a_manifest(site, header):
    def answer(call):
        assert call.headers["cdn-origin-assist-prefetch-enabled"] == "1"
        return OriginResponse(200, b"segment", ((header[0], header[1].format(f"{int(call.path[-4]) + 1}.ts")),))

    site.serve("", answer)
    before = site.edge.stats()["counts"]["hint_prefetches_used"]
    site.get("1.ts")
    site.await_prefetch("2.ts")
    site.await_later_viewer()
    assert site.asked() == ["1.ts", "2.ts"]
    assert site.get("2.ts").headers["X-Cache"] == "HIT"
    site.await_prefetch("3.ts")
    assert site.asked() == ["1.ts", "2.ts", "3.ts"]
    eventually(lambda: site.edge.stats()["counts"]["hint_prefetches_used"] == before + 1)


def test_repeated_headers(own_site):
    site = own_site("--programs=bundled")
    headers = [("CDN-Origin-Assist-Prefetch-Path", name) for name in "ab"]
    headers += [("Link", f"<{name}>; rel=next") for name in "cd"] + [("CMSD-Static", f'nor="{name}"') for name in "ef"]
    site.serve("1.ts", OriginResponse(200, b"segment", tuple(headers)))
    site.get("1.ts")
    site.await_prefetch(*"abcdef")


def test_a_players_list_in_the_query_and_in_a_header(site):
    site.get("1.ts?token=a&CMCD=" + quote('bl=(900;v),nor=("2.ts" "big.mp4";r="10-19"),v=2', safe=""))
    site.get("7.ts", CMCD_Request='nor=("8%20.ts")')
    site.await_prefetch("2.ts", "big.mp4", "8%20.ts")
    assert "2.ts?token=a" in site.asked()
    assert [call.headers["range"] for call in site.origin.calls if site.folder + "big" in call.path] == ["bytes=10-19"]


def test_a_hint_within_a_known_video_goes_to_the_engine(site):
    site.open()
    site.serve("t3-q0-5.m4s", b"tile", Link='<t3-q1-20.m4s>; rel="next"')
    before = site.edge.stats()["counts"]["hint_prefetches"]
    site.watch(5, {8})
    site.await_prefetch("t3-q1-20.m4s")
    assert site.edge.stats()["counts"]["hint_prefetches"] == before
