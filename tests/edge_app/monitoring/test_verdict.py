"""The verdict, the advice and the sums, from observers' answers that the test makes up."""

from dataclasses import replace

import pytest

from edge_app.monitoring.advice import advice
from edge_app.monitoring.disk import Disk
from edge_app.monitoring.metrics import GAUGES, STEPS, VIEWPORT_COUNTERS, VIEWPORT_GAUGES
from edge_app.monitoring.observer_poll import Answer, ObserverPoll
from edge_app.monitoring.reports import _partly_counted_seconds
from edge_app.monitoring.verdict import verdict
from edge_app.node import Node
from edge_app.observer.answers import _recent
from edge_app.observer.origin_watch import OriginWatch
from edge_app.observer.time_series import TimeSeries
from edge_app.settings.sources import read_settings
from edge_app.web.prometheus import Exposition, RisingTotals
from prediction.admission.gate import LINK
from prediction.admission.gate import NODE as NODE_IS_SLOW
from tests.support.sites import write_config

NOW = 1000.0
NODE = Node(read_settings({"origin": "http://127.0.0.1:9000", "observers": 2}, {}), "secret")
RUNNING = [{"name": name, "up": True, "state": "running"} for name in ("nginx", "worker-1")]
ROOMY = Disk(full=False, free_bytes=10**10)
GOOD, SLOW, ERROR, REFUSED = (0.08, 200, "-"), (0.9, 200, "-"), (0.08, 503, "-"), (0.0, 502, "SILENT")
BY_BACKUP, ABANDONED, MISSING = (0.08, 200, "BACKUP"), (0.01, 499, "SILENT"), (0.08, 404, "-")
OVERLOADED = {"level": "reduced", "share": 0.3, "cause": NODE_IS_SLOW}


def evidence(fetches, age=0.0):
    lines = (f"o\t{NOW - age:.3f}\t{wait:.3f}\t{status}\t{outcome}\t0\n" for wait, status, outcome in fetches)
    (watch := OriginWatch()).read("".join(lines))
    return watch.evidence(NOW)


def answer(shard=0, fetches=(GOOD,), **content):
    usual = {
        "since": 1.0,
        "totals": {},
        "recent": {"requests": 100, "2xx": 100},
        "gauges": dict.fromkeys(GAUGES, 0),
        "origin": evidence(fetches),
        "admission": {"level": "full", "share": 1.0, "cause": None},
        "last_overload": None,
        "reasons": [],
    }
    return Answer(replace(NODE, shard=shard), usual | content)


def metrics(*answers, silent=(), rising=None):
    viewport = {"counts": dict.fromkeys(VIEWPORT_COUNTERS, 0), "gauges": dict.fromkeys(VIEWPORT_GAUGES, 0)}
    poll = ObserverPoll(list(answers), list(silent))
    return Exposition([NODE], poll, rising or RisingTotals(), [], ROOMY, {"": viewport}, NOW).text().decode()


@pytest.mark.parametrize(
    ("fetches", "age", "state"),
    [
        ([], 0, "unknown"),
        ([GOOD, MISSING, MISSING], 0, "up"),
        ([GOOD] * 10 + [ERROR], 0, "up"),
        ([GOOD] * 10 + [ERROR] * 2, 0, "failing"),
        ([GOOD] * 100 + [ERROR] * 2, 0, "up"),
        ([GOOD, SLOW, SLOW], 0, "slow"),
        ([GOOD] * 100 + [REFUSED] * 3, 0, "down"),
        ([REFUSED], 0, "down"),
        ([GOOD] + [ABANDONED] * 5, 0, "up"),
        ([REFUSED] * 3, 30, "down"),
        ([REFUSED] * 3 + [GOOD], 30, "up"),
        ([GOOD], 61, "unknown"),
    ],
)
def test_the_origins_state(fetches, age, state):
    assert evidence(fetches, age).state(NOW) == state


@pytest.mark.parametrize(
    ("content", "level", "summary"),
    [
        ({}, "ok", "Working"),
        ({"recent": {}}, "unknown", "No traffic just now"),
        ({"fetches": []}, "ok", "Working"),
        ({"fetches": [SLOW]}, "warning", "The origin is slow"),
        ({"fetches": [BY_BACKUP]}, "warning", "The origin has failed over to a backup"),
        ({"fetches": [REFUSED], "recent": {"requests": 9, "5xx": 9}}, "critical", "The origin is down"),
        ({"recent": {"requests": 100, "5xx": 2}}, "critical", "Viewers are getting errors"),
        ({"recent": {"requests": 26, "5xx": 1}}, "ok", "Working"),
        ({"recent": {"requests": 2, "4xx": 1}}, "ok", "Working"),
        ({"recent": {"requests": 100, "4xx": 60}}, "warning", "Many requests are refused"),
        ({"recent": {"requests": 5, "4xx": 5}}, "unknown", "Nothing served just now"),
        ({"admission": OVERLOADED}, "warning", "Overloaded: prefetching is cut back"),
        ({"admission": OVERLOADED | {"cause": LINK}}, "warning", "The origin's link holds prefetching back"),
        ({"recent": {"requests": 900, "2xx": 900, "segments": 40, "segments_late": 3}}, "ok", "Working"),
        (
            {"recent": {"requests": 900, "2xx": 900, "segments": 40, "segments_late": 4}},
            "warning",
            "Viewers are falling behind",
        ),
    ],
)
def test_the_verdict_on_traffic(content, level, summary):
    found = verdict([NODE], ObserverPoll([answer(**content)], []), RUNNING, ROOMY, NOW)
    assert (found["level"], found["summary"]) == (level, summary)


@pytest.mark.parametrize("faults", [[ERROR], [REFUSED], [ERROR] * 2, [SLOW] * 3, [BY_BACKUP] * 3])
@pytest.mark.parametrize("pause", [1, 4, 100])
def test_a_few_faults_of_the_origin_do_not_grow_as_traffic_dies_down(faults, pause):
    watch = OriginWatch()

    def fetch(when, wait, status, outcome):
        watch.read(f"o\t{when:.3f}\t{wait:.3f}\t{status}\t{outcome}\t0\n")

    for number in range(100):
        fetch(NOW - 4 + number / 100, *GOOD)
    for fault in faults:
        fetch(NOW, *fault)
    for second in range(1, 60):
        if second % pause == 0:
            fetch(NOW + second, *GOOD)
        found = watch.evidence(NOW + second)
        assert (found.state(NOW + second), found.is_on_backup(NOW + second)) == ("up", False)


@pytest.mark.parametrize(
    ("faults", "seconds_of_trouble"),
    [({"5xx": 1}, 0), ({"5xx": 20}, 0), ({"4xx": 100}, 0), ({"segments_late": 20}, 0), ({"5xx": 100}, 17)],
)
def test_only_a_new_fault_worsens_the_verdict_on_replies(faults, seconds_of_trouble):
    """One shard has the faults, and the other most of the traffic, which then dies down."""
    timelines, troubled = [TimeSeries(STEPS), TimeSeries(STEPS)], []
    for second in range(-30, 40):
        now = NOW + second
        timelines[0].advance({}, {"requests": 100, **faults} if second == 0 else {"requests": 1}, now)
        timelines[1].advance({}, {"requests": 100, "segments": 20} if second < 0 else {}, now)
        poll = ObserverPoll([answer(shard, **_recent(own, now)) for shard, own in enumerate(timelines)], [])
        if verdict([NODE], poll, RUNNING, ROOMY, NOW)["level"] != "ok":
            troubled.append(second)
    assert troubled == list(range(seconds_of_trouble))


@pytest.mark.parametrize(
    ("change", "disk", "summary"),
    [
        ({"up": False, "state": "restarting"}, ROOMY, "The process worker-1 is restarting"),
        ({"reload_refused": True}, ROOMY, "The last reload was refused"),
        ({}, Disk(full=True, free_bytes=0), "The disk is full"),
    ],
)
def test_the_verdict_on_the_node(change, disk, summary):
    found = verdict([NODE], ObserverPoll([answer()], []), [RUNNING[0], RUNNING[1] | change], disk, NOW)
    assert (found["level"], found["summary"]) == ("warning", summary)


def test_with_no_observer_nothing_that_it_would_know_is_called_well():
    found = verdict([NODE], ObserverPoll([], NODE.shards()), RUNNING, ROOMY, NOW)
    levels = {check["name"]: check["level"] for check in found["checks"]}
    assert levels == {
        "Origin": "unknown",
        "Replies": "unknown",
        "Processes": "warning",
        "Load": "unknown",
        "Disk": "ok",
    }


@pytest.fixture
def sites(tmp_path):
    tables = [{"host": host, "origin": "http://127.0.0.1:9000"} for host in ("big.example", "small.example")]
    write_config(tmp_path / "edge.toml", *tables)
    return Node(read_settings({"config": tmp_path / "edge.toml"}, {}), "secret").sites()


def test_one_sites_silent_observer_is_no_trouble_of_anothers(sites):
    polls = [ObserverPoll([Answer(sites[0], answer().content)], []), ObserverPoll([], [sites[1]])]
    found = [verdict([site], poll, RUNNING, ROOMY, NOW) for site, poll in zip(sites, polls, strict=True)]
    assert [each["level"] for each in found] == ["ok", "warning"]


def test_a_busy_site_hides_neither_a_small_ones_errors_nor_its_unknown_origin(sites):
    big, small = sites
    answers = [
        Answer(big, answer(recent={"requests": 10_000, "2xx": 10_000}).content),
        Answer(small, answer(recent={"requests": 20, "5xx": 20}, fetches=[]).content),
    ]
    found = verdict(sites, ObserverPoll(answers, []), RUNNING, ROOMY, NOW)
    assert (found["level"], found["summary"]) == ("critical", "Viewers of small.example are getting errors")
    assert (found["checks"][0]["level"], found["checks"][0]["state"]) == ("unknown", "1 of 2 up")


@pytest.mark.parametrize(("starts", "missed"), [([40, 60], 0), ([20, 60], 20)])
def test_a_site_that_was_added_later_has_missed_only_its_gaps(sites, starts, missed):
    answers = [
        Answer(site, {"points": [(start, {"seconds": 20}) for start in own]})
        for site, own in zip(sites, ([0, 20, 40, 60], starts), strict=True)
    ]
    assert _partly_counted_seconds(ObserverPoll(answers, [])) == missed


def test_prometheus_is_told_of_a_backup_that_stands_in():
    assert "viewahead_origin_on_backup 1" in metrics(answer(fetches=[BY_BACKUP]))
    assert "viewahead_origin_on_backup 0" in metrics(answer())


def test_what_one_shard_sheds_is_told_with_its_cause():
    answers = [answer(0), answer(1, admission=OVERLOADED)]
    assert "CPU cannot keep up" in verdict([NODE], ObserverPoll(answers, []), RUNNING, ROOMY, NOW)["cause"]
    assert "Add cores" in advice([NODE], ObserverPoll(answers, []))[0]["cure"]
    assert """admission{cause="this node's CPU cannot keep up",level="reduced"} 1""" in metrics(*answers)


@pytest.mark.parametrize(("viewers", "cures"), [(9, []), (1000, ["Raise `--max-videos`."])])
def test_a_full_catalogue_is_a_fault_only_if_watched_videos_may_be_forgotten(viewers, cures):
    gauges = dict.fromkeys(GAUGES, 0) | {"videos": 1000, "viewers": viewers}
    assert [each["cure"] for each in advice([NODE], ObserverPoll([answer(gauges=gauges)], []))] == cures


def test_videos_with_one_reason_get_one_cure():
    reason = "uncacheable: Set-Cookie forbids storing its segments"
    answers = [answer(shard, reasons=[(f"{shard}{at}", "/v.mpd", reason) for at in range(4)]) for shard in (0, 1)]
    (entry,) = advice([NODE], ObserverPoll(answers, []))
    assert (entry["count"], len(entry["videos"]), "--force-caching" in entry["cure"]) == (8, 5, True)
    assert 'videos_by_reason{reason="uncacheable"} 8' in metrics(*answers)


def test_a_counter_neither_falls_nor_is_halved_while_one_shard_restarts():
    rising, first = RisingTotals(), answer(0, totals={"requests": 10})
    assert "viewahead_requests_total 15" in metrics(first, answer(1, totals={"requests": 5}), rising=rising)
    assert "viewahead_requests_total" not in metrics(first, silent=NODE.shards()[1:], rising=rising)
    assert "viewahead_requests_total 17" in metrics(first, answer(1, totals={"requests": 2}, since=2.0), rising=rising)
