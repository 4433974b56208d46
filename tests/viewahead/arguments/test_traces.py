import pytest

from viewahead.arguments import options
from viewahead.cli import build_parser

TABLE = "who,clip,ms,h,v\n1,a,0,10,5\n1,a,500,NaN,NaN\n1,a,2000,30,5\n2,a,0,50,5\n2,a,1000,60,5\n2,b,0,70,5\n"
FLAGS = ["--columns=viewer=who,time=ms", "--columns=yaw=h,pitch=5", "--time-unit=ms", "--where=clip=a", "--pitch=down"]


@pytest.mark.parametrize(
    "words", [["evaluate"], ["replay", "URL"], ["annotate", "MPD"], ["prepare", "VIDEO", "--out=OUT"]]
)
def test_a_command_says_what_it_took_and_obeys_the_flags(tmp_path, capsys, words):
    (file := tmp_path / "views.csv").write_text(TABLE)
    traces, _ = options.views(build_parser(words[:1]).parse_args([*words, f"--views={file}", *FLAGS]))
    assert [(trace.end, trace.yaw[-1], trace.pitch[-1]) for trace in traces] == [(2, 30, -5), (1, 60, -5)]
    assert capsys.readouterr().out.splitlines() == [
        f"Read {file}: 2 viewers, 1.0 to 2.0 s each, at 0.75 Hz; skipped 1 row without a usable time or direction",
        "  viewer from 'who'; time from 'ms' in ms; yaw from 'h' and pitch from 'v' (positive down) in degrees",
    ]


def test_with_json_the_account_is_part_of_the_result(tmp_path, capsys):
    (file := tmp_path / "views.csv").write_text(TABLE)
    _, (account,) = options.views(
        build_parser(["evaluate"]).parse_args(["evaluate", f"--views={file}", *FLAGS, "--viewers=2", "--json"])
    )
    assert tuple(capsys.readouterr()) == ("", "")
    assert (account["viewers"], account["longest_seconds"], account["skipped_rows"]) == (1, 1, 1)
    assert "time from 'ms' in ms" in account["columns"][0]
