import gzip

import numpy as np
import pytest

from host_system.errors import ViewaheadError
from tiled_dash.geometry.sphere import wrap_yaw
from tracking_data.head_traces.files import read_traces, select_viewers

PLAIN = "viewer,time,yaw,pitch\n1,0.0,170.5,-10\n1,0.5,-170.5,10\nZoë,0.0,20,30.25\n"
EXPECTED = [("1", [0, 0.5], [170.5, -170.5], [-10, 10]), ("Zoë", [0], [20], [30.25])]


def read(tmp_path, content, angles=None):
    path = tmp_path / "views.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_traces(path, angles)


def plain(traces):
    return [(each.viewer, each.time.tolist(), each.yaw.tolist(), each.pitch.tolist()) for each in traces]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-32"),
        PLAIN.encode("cp1252"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("viewer,time,yaw,pitch", " Viewer , TIME (s),Yaw [deg],Pitch"),
        "Head traces, 2026\n\n" + PLAIN.replace("\nZ", "\n,,,\n\nZ"),
        "pitch,yaw,time (ms),viewer\n10,189.5,500,1\n30.25,20,0,Zoë\n-10,170.5,0,1\n",
    ],
)
def test_the_same_table_however_it_was_saved(tmp_path, content):
    assert plain(read(tmp_path, content)) == EXPECTED


def test_a_folder_holds_one_viewer_per_file(tmp_path):
    for name in ("10", "2"):
        (tmp_path / f"{name}.csv").write_text(f"time,yaw,pitch\n0,{name}0,0\n")
    (tmp_path / ".DS_Store").write_bytes(b"\0\1")
    assert plain(read_traces(tmp_path)) == [("2", [0], [20], [0]), ("10", [0], [100], [0])]


def test_radians_are_never_taken_for_degrees(tmp_path):
    text = "time,yaw,pitch\n0,3.0,-1.0\n"
    with pytest.raises(ViewaheadError, match="--angles radians"):
        read(tmp_path, text)
    for trace in (*read(tmp_path, text, "radians"), *read(tmp_path, text.replace("yaw", "yaw_rad"))):
        assert trace.yaw[0] == pytest.approx(171.89, abs=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        (b"PK\x03\x04", "workbook"),
        ("viewer,time,yaw\n1,0,20\n", "no column named 'pitch'"),
        (PLAIN + "2,0,left,0\n", "line 5: yaw is 'left'"),
        (PLAIN + "2,0,10,120\n", "line 5: pitch 120"),
        (PLAIN + "2,0,5,10,5,3\n", "decimal commas"),
        ("time,yaw,pitch\n0,20,0\n100,20,0\n200,20,0\n", "milliseconds"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(ViewaheadError, match=cause):
        read(tmp_path, content)


def test_a_head_moves_the_short_way_across_the_seam(tmp_path):
    assert read(tmp_path, PLAIN)[0].at(0.25) == pytest.approx((-180, 0))


def test_wus_own_format_agrees_with_the_resampled_data_set(data):
    (raw,) = read_traces(data / "trace-formats/wu2017_user1_video_0.csv")
    (resampled,) = select_viewers(read_traces(data / "wu2017/video1/views.csv.gz"), "1")
    covered = resampled.time <= raw.end
    yaw, pitch = raw.at(resampled.time[covered])
    assert np.median(np.abs(wrap_yaw(yaw - resampled.yaw[covered]))) < 2
    assert np.median(np.abs(pitch - resampled.pitch[covered])) < 1


@pytest.mark.parametrize("name", ["corbillon2017_diving.txt", "nasrabadi2019_12.csv"])
def test_research_formats_give_a_head_that_moves_like_one(data, name):
    (trace,) = read_traces(data / "trace-formats" / name)
    speed = np.abs(wrap_yaw(np.diff(trace.yaw))) / np.diff(trace.time)
    assert 1 < speed.mean() < 90
    assert np.abs(trace.pitch).mean() < 45


def test_los_format_has_a_row_per_frame_and_calibrated_angles(data):
    path = data / "trace-formats/lo2017_excerpt.csv"
    (trace,) = read_traces(path)
    first = dict(
        zip(*([cell.strip() for cell in line.split(",")] for line in path.read_text().splitlines()[:2]), strict=True)
    )
    assert np.diff(trace.time) == pytest.approx(1 / 30)
    assert (trace.yaw[0], trace.pitch[0]) == pytest.approx((float(first["cal. yaw"]), float(first["cal. pitch"])))


def test_units_in_a_row_of_their_own_and_a_bad_first_row(tmp_path):
    (file := tmp_path / "trace.csv").write_text("time,yaw,pitch\n(ms),(rad),(rad)\n0,0,0\n500,1.5708,0\n")
    (trace,) = read_traces(file)
    assert (trace.end, round(trace.yaw[1])) == (0.5, 90)
    file.write_text("time,yaw,pitch\nn/a,left,10\n0,20,0\n1,30,0\n")
    with pytest.raises(ViewaheadError, match="line 2"):
        read_traces(file)
