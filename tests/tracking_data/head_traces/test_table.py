"""Viewers and videos are never merged, and one viewer is never cut up."""

import random

import numpy as np
import pytest

from host_system.errors import ViewaheadError
from tracking_data.head_traces.files import read_with_report, select_viewers
from tracking_data.head_traces.options import TraceOptions


def head(yaw, start=0.0, samples=30):
    return [(round(start + step / 10, 3), yaw + step, 10) for step in range(samples)]


def labelled(label, rows):
    return [(label, *row) for row in rows]


def in_turn(*heads):
    return [row for rows in zip(*heads, strict=True) for row in rows]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (file := tmp_path / "views.csv").write_text("\n".join(lines))
        traces, report = read_with_report(file, TraceOptions(**options))
        return traces, "\n".join(report.warning_lines())

    return read


def spans(traces):
    return [(trace.viewer, round(trace.yaw[0]), round(trace.yaw[-1]), len(trace.time)) for trace in traces]


ANN, BOB = labelled("ann", head(20)), labelled("bob", head(-100))
TWO_VIEWERS = {
    "one after the other": ANN + BOB,
    "at the same times": in_turn(ANN, BOB),
    "at times of their own": in_turn(ANN, labelled("bob", head(-100, 0.03))),
    "by one running clock": ANN + labelled("bob", head(-100, 9)),
    "shuffled": random.Random(1).sample(ANN + BOB, 60),
    "newest first": (ANN + BOB)[::-1],
}


@pytest.mark.parametrize("order", TWO_VIEWERS)
@pytest.mark.parametrize(("title", "known"), [("Participant ID", True), ("id", True), ("Proband", False)])
def test_viewers_are_told_apart_whatever_their_column_is_called(read, order, title, known):
    traces, warnings = read(f"{title},time,yaw,pitch", TWO_VIEWERS[order])
    assert spans(traces) == [("ann", 20, 49, 30), ("bob", -100, -71, 30)]
    assert warnings == "" if known else "'Proband' tells the traces apart" in warnings


@pytest.mark.parametrize("second", [head(-100), head(20), head(20, 0.03), head(-100, 1, 3)])
def test_time_that_starts_again_begins_a_new_trace(read, second):
    traces, warnings = read("viewer,time,yaw,pitch", labelled(7, head(20) + second))
    assert spans(traces) == [("7", 20, 49, 30), ("7 (trace 2)", second[0][1], second[-1][1], len(second))]
    assert "line 32: time starts again" in warnings
    assert select_viewers(traces, "1-9") == traces


@pytest.mark.parametrize("order", ["at the same times", "at times of their own", "shuffled"])
def test_mixed_heads_that_nothing_tells_apart_are_refused(read, order):
    with pytest.raises(ViewaheadError, match="--columns viewer="):
        read("time,yaw,pitch", [row[1:] for row in TWO_VIEWERS[order]])


ONE_VIEWER = {
    "newest first": head(20)[::-1],
    "shuffled": random.Random(1).sample(head(20), 30),
    "halves swapped": head(20)[15:] + head(20)[:15],
    "a clock that steps back": head(20)[:10] + head(20)[8:],
    "a coarse clock": [*in_turn(head(20), head(20.5)), (2.9, 49.7, 10)],
    "a stale first row": [(99, 20, 10), *head(20)],
}


@pytest.mark.parametrize("order", ONE_VIEWER)
def test_one_viewer_stays_one_beside_other_columns(read, order):
    rows = [(*row, "intro" if row[0] < 1 else "main", row[1] // 2, row[1] % 2) for row in ONE_VIEWER[order]]
    traces, warnings = read("time,yaw,pitch,phase,x,blink", rows)
    assert (spans(traces), warnings) == ([("views", 20, 49, 30)], "")


@pytest.mark.parametrize("title", ["video", "Stimulus", "condition"])
def test_videos_are_refused_until_one_is_chosen(read, title):
    header, rows = f"viewer,{title},time,yaw,pitch", labelled(1, ANN + BOB)
    with pytest.raises(ViewaheadError, match=f"'{title}'.*--where {title.lower()}=ann"):
        read(header, rows)
    assert spans(read(header, rows, where=((title, "bob"),))[0]) == [("1", -100, -71, 30)]
    assert [trace.viewer for trace in read(header, rows, columns={"viewer": f"viewer+{title}"})[0]] == [
        "1/ann",
        "1/bob",
    ]
    with pytest.raises(ViewaheadError, match="it has 'ann', 'bob'"):
        read(header, rows, where=((title, "eve"),))


def test_videos_are_not_pooled_when_each_has_viewers_of_its_own(read):
    header, rows = "viewer,clip,time,yaw,pitch", labelled(1, ANN) + labelled(2, BOB)
    with pytest.raises(ViewaheadError, match="several videos"):
        read(header, rows)
    assert len(read(header, rows, columns={"video": "none"})[0]) == 2


@pytest.mark.parametrize(("title", "suffix"), [("video_url", ""), ("Title", ""), ("Datei", ".mp4")])
def test_a_videos_column_is_known_by_its_name_or_its_values(read, title, suffix):
    rows = labelled(1, labelled(f"a{suffix}", head(20))) + labelled(2, labelled(f"b{suffix}", head(-100)))
    with pytest.raises(ViewaheadError, match=f"several videos: the column '{title}'"):
        read(f"viewer,{title},time,yaw,pitch", rows)


def test_an_unknown_column_that_groups_the_viewers_may_be_the_video(read):
    rows = labelled(1, ANN) + labelled(2, BOB)
    assert "--where reiz=ann" in read("viewer,Reiz,time,yaw,pitch", rows)[1]
    assert read("viewer,Reiz,time,yaw,pitch", rows, columns={"video": "none"})[1] == ""
    assert read("viewer,gender,time,yaw,pitch", rows)[1] == ""


def test_a_running_clock_does_not_hide_the_next_viewer(read):
    traces, _ = read("Proband,time,yaw,pitch", ANN + labelled("bob", head(65, 3)))
    assert spans(traces) == [("ann", 20, 49, 30), ("bob", 65, 94, 30)]


@pytest.mark.parametrize(
    ("first", "second"),
    [(head(20, 20), head(20)), (head(20, 3), head(-100)), (head(20, 0, 3), head(21, 0.05, 3))],
    ids=["from earlier on", "up to where the first began", "between its moments"],
)
def test_time_that_goes_back_without_repeating_begins_a_new_trace(read, first, second):
    assert [len(trace.time) for trace in read("time,yaw,pitch", first + second)[0]] == [len(first), len(second)]


def test_viewers_side_by_side_are_refused(read):
    with pytest.raises(ViewaheadError, match="several columns of yaw"):
        read("time,yaw,pitch,yaw.1,pitch.1", [(*row, -100, 0) for row in head(20)])


def test_a_row_of_means_is_no_viewer(read):
    traces, warnings = read("viewer,time,yaw,pitch", [*ANN, ("Mean", 1.45, 34.5, 10)])
    assert spans(traces) == [("ann", 20, 49, 30)]
    assert "'Mean' has only one row" in warnings


def test_rows_flagged_as_untracked_are_skipped(read):
    rows = [(time, 0, 0, False) if 1 <= time < 2 else (time, yaw, pitch, True) for time, yaw, pitch in head(60)]
    assert spans(read("time,yaw,pitch,isTracked", rows)[0]) == [("views", 60, 89, 20)]


def test_yaw_may_count_on_past_a_whole_turn(read):
    assert spans(read("time,yaw,pitch", head(350))[0]) == [("views", -10, 19, 30)]
    with pytest.raises(ViewaheadError, match="line 3: yaw 1900"):
        read("time,yaw,pitch", [(0, 20, 10), (1, 1900, 10)])


def test_viewers_who_look_the_same_way_are_still_two(read):
    assert len(read("Proband,time,yaw,pitch", in_turn(ANN, labelled("bob", head(20))))[0]) == 2


def test_two_unknown_columns_are_both_named(read):
    rows = labelled("a", ANN + BOB) + labelled("b", ANN + BOB)
    with pytest.raises(ViewaheadError, match="'Reiz' and 'Proband'"):
        read("Reiz,Proband,time,yaw,pitch", rows)


def write_folder(folder, names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("time,yaw,pitch\n0,20,0\n1,30,0\n")


def test_a_folder_whose_paths_name_several_videos(tmp_path):
    write_folder(tmp_path, [f"{viewer}/video_{video}.csv" for viewer in (1, 2) for video in (1, 10)])
    with pytest.raises(ViewaheadError, match=r"--where 'path=\*video_1\.\*'"):
        read_with_report(tmp_path, TraceOptions())
    traces, report = read_with_report(tmp_path, TraceOptions(where=(("path", "*video_1.*"),)))
    assert ([trace.viewer for trace in traces], report.warnings) == (["1/video_1", "2/video_1"], {})


def test_a_folder_with_a_file_for_each_pair_of_two_things(tmp_path):
    write_folder(tmp_path, [f"{video}_user{viewer}.csv" for viewer in (1, 2) for video in ("diving", "coaster")])
    assert "vary in two ways" in read_with_report(tmp_path, TraceOptions())[1].warning_lines()[0]


@pytest.mark.parametrize(
    "lost",
    ["NaN,NaN", "nan,5", ",", "NA,NA", "null,null", "#N/A,#N/A", "inf,-inf", "-,-", "-1.#IND,1.#QNAN", "-999,-999"],
)
@pytest.mark.parametrize("position", [0, 1, 2])
def test_rows_of_lost_tracking_are_skipped(read, lost, position):
    rows = [("ann", 1, 30, 5), ("ann", 2, 35, 3)]
    rows.insert(position, ("ann", "NaN" if position == 0 else 1.5, lost))
    assert spans(read("viewer,time,yaw,pitch", rows)[0]) == [("ann", 30, 35, 2)]


@pytest.mark.parametrize(
    ("header", "rows", "options", "pitch"),
    [
        ("time,yaw,pitch", [(0, 350, 355), (1, 5, 3)], {}, [-5, 3]),
        ("time,yaw,pitch", [(0, 350, 355), (1, 5, 3)], {"pitch": "down"}, [5, -3]),
        ("time,EulerX,EulerY", [(0, 355, 350), (1, 3, 5)], {}, [5, -3]),
        ("time,yaw,pitch", [(0, 350, 95), (1, 5, 87)], {"pitch": "from-top"}, [-5, 3]),
        ("time,yaw,pitch", [(0, 0.47222, 0.52778), (1, 0.51389, 0.48333)], {"angles": "fractions"}, [-5, 3]),
        ("time,yawRad,pitchRad", [(0, 6.1087, 6.1959), (1, 0.0873, 0.0524)], {}, [-5, 3]),
        ("t,qw,qx,qy,qz", [(0, 0.9962, 0, -0.0872, 0), (0.5, 0, 0, 0, 0), (1, 0.999, 0, 0.0436, 0)], {}, [0, 0]),
        ("", [(355, 0, 350), (3, 1, 5)], {"columns": {"time": "2", "yaw": "3", "pitch": "1"}}, [-5, 3]),
        ("t,a (rad),b (rad)", [(0, -10, 1), (1, 5, 3)], {"columns": {"yaw": "a (deg)", "pitch": "3 (deg)"}}, [1, 3]),
    ],
)
def test_conventions_of_angles(read, header, rows, options, pitch):
    ((trace,), _) = read(header, rows, **options)
    assert np.array([trace.yaw, trace.pitch]) == pytest.approx(np.array([[-10, 5], pitch]), abs=0.02)


def test_a_doubtful_convention_is_owned_up_to(read):
    assert "--pitch down" in read("time,yaw,pitch", [(0, 350, 355)])[1]
    with pytest.raises(ViewaheadError, match="--angles radians"):
        read("time,yaw,pitch", [(0, 6.1, 6.2)])


@pytest.mark.parametrize(
    ("title", "times", "options"),
    [
        ("timeMs", (0, 500), {}),
        ("time_us", (0, 500_000), {}),
        ("time (s)", (0, 500), {"time_unit": "ms"}),
        ("frame", (0, 15), {"time_unit": "30fps"}),
        ("time", ("00:00:00.0", "00:00:00.5"), {}),
        ("timestamp", (1_700_000_000_000, 1_700_000_000_500), {}),
        ("timestamp", ("2024-05-01T23:59:59.75Z", "2024-05-02T00:00:00.25Z"), {}),
    ],
)
def test_forms_of_time(read, title, times, options):
    ((trace,), warnings) = read(f"{title},yaw,pitch", [(time, 20, 10) for time in times], **options)
    assert trace.time.tolist() == [0, 0.5]
    assert ("that of a clock" in warnings) == (title == "timestamp")


def test_times_that_cannot_be_placed_in_the_video(read):
    with pytest.raises(ViewaheadError, match="--time-unit 30fps"):
        read("frame,yaw,pitch", [(0, 20, 10), (1, 20, 10)])
    with pytest.raises(ViewaheadError, match="line 32: the clock jumps"):
        read("time,yaw,pitch", head(20, 1.7e9) + head(-100, 1.7e9 + 3600))
