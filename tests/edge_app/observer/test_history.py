from edge_app.nginx.request_log import parse_line
from edge_app.observer.history import History
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from edge_app.observer.time_series import totals_of

GAUGES = {"viewers": 0, "cache_bytes": 0}
START = 86_400 * 1000


def asked_for(times):
    video = Video("id", ManifestVersion.refused("/v.mpd", "empty"), None)
    request = parse_line("r\t1.0\t0.001\t200\tHIT\t10\t-\t0\t-\t/v.mpd\t-\t-\t1\t-\tclient")
    for _ in range(times):
        video.metrics.note(request, [request.seconds], request.sent)
    return video


def requests_within(timeline, span, now):
    return totals_of(timeline.within(span, now).values()).get("requests", 0)


def test_each_range_holds_only_its_own_time(tmp_path):
    history = History(tmp_path / "history.json")
    for total, seconds in ((5, 0), (7, 3000), (8, 4000)):
        history.add({"requests": total}, GAUGES, [], {}, START + seconds)
    assert [requests_within(history.timeline, span, START + 4000) for span in (300, 3600, 86_400)] == [1, 3, 8]


def test_no_time_is_counted_before_a_start_or_while_stopped(tmp_path):
    counted = []
    for start in (START, START + 60):
        history = History(tmp_path / "history.json")
        for now in (start, start + 1, start + 2.5):
            history.add({}, GAUGES, [], {}, now)
            counted.append(totals_of(history.timeline.within(300, now).values()).get("seconds", 0))
        history.saving()()
    assert counted == [0, 1, 2.5, 2.5, 3.5, 5]


def test_a_videos_history_goes_on_after_it_was_forgotten_and_after_a_restart(tmp_path):
    history = History(tmp_path / "history.json")
    history.add({}, GAUGES, [asked_for(5)], {}, START)
    history.add({}, GAUGES, [asked_for(2)], {}, START + 1)
    history.saving()()
    (again := History(tmp_path / "history.json")).add({}, GAUGES, [asked_for(1)], {}, START + 2)
    again.record_videos()
    assert requests_within(again.videos["id"], 300, START + 2) == 8


def test_a_videos_requests_are_booked_in_the_step_that_they_fell_in(tmp_path):
    history = History(tmp_path / "history.json")
    history.add({}, GAUGES, [asked_for(5)], {}, START + 8)
    history.add({}, GAUGES, [], {}, START + 11)
    assert list(history.videos["id"].rows[300]) == [START]
