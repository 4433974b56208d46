import pytest
from lxml import html

from edge_app.settings.declared import Settings
from prediction.players.request_schedule import RequestSchedule
from tile_player.replay import Playback
from tile_player.synthetic import synthetic_viewer
from viewahead.comparing.page import page
from viewahead.comparing.report import Report
from viewahead.comparing.runs import Conditions
from viewahead.comparing.subject import Subject

RUN = {
    "startup_ms": {"p50": 400},
    "freezes": 0,
    "frozen_seconds": 0,
    "failed_requests": 0,
    "failures": {},
    "viewport_quality": 0.9,
    "sharp_after_turn_ms": {"p50": 120, "p95": 300},
    "turns": 50,
    "hit_rate": 0.5,
    "origin_bytes": 10**8,
    "origin_mbps_by_second": [1, 2],
    "cpu_cores": 0.02,
    "memory_mb": 40,
    "viewed_seconds": 60,
    "complete": True,
    "viewers_cpu_cores": 0.1,
}


def report(both=None, viewers=3, **ours):
    subject = Subject.of("http://origin.example/a.mpd", Settings())
    playbacks = [Playback(subject.url, RequestSchedule(synthetic_viewer(0, 1)))] * viewers
    plain = RUN | (both or {})
    runs = {"plain": plain, "viewahead": plain | ours}
    return Report(Conditions(subject, playbacks), runs, is_synthetic=False, viewer_link="no limit")


@pytest.mark.parametrize(
    ("ours", "key", "verdict"),
    [
        ({"startup_ms": {"p50": 360}}, "startup_ms.p50", "no gain"),
        ({"startup_ms": {"p50": 300}}, "startup_ms.p50", "better"),
        ({"startup_ms": {"p50": 500}}, "startup_ms.p50", "worse"),
        ({"freezes": 1}, "freezes", "no gain"),
        ({"freezes": 2}, "freezes", "worse"),
        ({"failed_requests": 1}, "failed_requests", "worse"),
        ({"viewport_quality": 0.92}, "viewport_quality", "better"),
        ({"viewport_quality": 0.88}, "viewport_quality", "worse"),
        ({"origin_bytes": 1.05e8}, "origin_bytes", "worse"),
        ({"hit_rate": None}, "hit_rate", "not measured"),
        ({"sharp_after_turn_ms": {"p50": 30, "p95": 90}}, "sharp_after_turn_ms.p95", "better"),
        ({"sharp_after_turn_ms": {"p50": 30, "p95": 90}, "turns": 12}, "sharp_after_turn_ms.p95", "cannot tell"),
    ],
)
def test_a_difference_counts_only_if_it_is_more_than_chance(ours, key, verdict):
    assert report(**ours).as_json()["verdicts"][key] == verdict


def test_the_conclusion_names_losses_as_well_as_gains():
    assert report().conclusion == "There is no gain for viewers. There is no gain for the operator."
    assert report(viewport_quality=0.95, freezes=4, hit_rate=0.9, origin_bytes=2e8, cpu_cores=0.1).conclusion == (
        "Better for viewers: view at the best quality. Worse for viewers: freezes. "
        "Better for the operator: hit rate. Worse for the operator: backhaul, CPU."
    )


@pytest.mark.parametrize(
    ("doubtful", "words"),
    [
        (report(viewers=2, hit_rate=1), "too short"),
        (report({"viewed_seconds": 15}, hit_rate=1), "too short"),
        (report(complete=False, hit_rate=1), "through Viewahead, viewers froze"),
    ],
)
def test_a_short_or_broken_run_gets_no_verdict(doubtful, words):
    assert words in doubtful.conclusion
    assert {each.verdict for each in doubtful.findings} == {"cannot tell"}


def test_the_page_draws_every_measure_and_keeps_text_as_text():
    markup = '<img src="x">'
    found = report(failures={markup: 1}, origin_bytes=2e8, hit_rate=None, origin_mbps_by_second=[])
    document = html.fromstring(page(found))
    assert markup in document.text_content()
    assert not document.xpath("//img | //script | //*[@src]")
    assert len(document.xpath("//svg")) == len(found.findings) + 1
    assert document.xpath("//figure[figcaption='Backhaul']//rect/@width") == ["60.0", "120.0"]
