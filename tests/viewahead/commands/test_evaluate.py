import json

import pytest

from tile_player.synthetic import synthetic_viewer


@pytest.fixture
def traces(tmp_path):
    heads = [synthetic_viewer(seed, 14) for seed in range(4)]
    rows = [
        f"{number},{t:.1f},{yaw:.1f},{pitch:.1f}"
        for number, head in enumerate(heads, 1)
        for t, yaw, pitch in zip(head.time, head.yaw, head.pitch, strict=True)
    ]
    (file := tmp_path / "<b>views.csv").write_text("\n".join(["viewer,time,yaw,pitch", *rows]))
    return file


def test_the_table_the_json_and_the_report(command, traces, tmp_path):
    outcome = command("evaluate", "--views", traces, "--history=1-2", "--budgets=0.2", "--out", tmp_path / "out")
    results = json.loads((tmp_path / "out/results.json").read_text())
    rows = {row["predictor"]: row for row in results["predictors"]}
    assert set(rows) == {"none", "same", "ring", "everything", "seaware", "auto", "oracle"}
    assert (results["viewers"], rows["none"]["hit_rate"], rows["oracle"]["overfetch"]) == (2, 0, 0)
    assert (
        rows["same"]["hit_rate"]
        < rows["ring"]["hit_rate"]
        <= rows["everything"]["hit_rate"]
        <= rows["oracle"]["hit_rate"]
    )
    assert f"{rows['auto']['hit_rate']:.1%}" in outcome.out
    report = (tmp_path / "out/report.html").read_text()
    assert (report.count("<svg"), "<b>" in report) == (2, False)
    assert ">budget 0.2</text>" in report
    advice = results["recommendation"]["text"]
    assert outcome.out.splitlines()[-1] == advice
    assert advice in report.rpartition("<h2>")[2]
    assert results["traces"][0]["viewers"] == 4


def test_a_model_fitted_to_ones_own_traces_is_served(command, traces, tmp_path, own_site):
    command("fit", "--views", traces, "--out", model := tmp_path / "model.json", "--json").json()
    site = own_site("--predictor=auto", f"--model={model}")
    site.open()
    site.watch(10, {8, 9, 14, 15})
    site.await_prefetch("t8-q2-11.m4s")
    assert command("evaluate", "--views", traces, "--model", traces).refused("not a viewahead-view-model file")


def test_what_cannot_be_evaluated(command, traces):
    assert command("evaluate").refused("--views")
    assert command("evaluate", "--traffic", traces).refused("not a viewahead-traffic file")
    assert command("evaluate", "--views", traces, "--history=1-4").refused("leaves no viewer")


def test_an_empty_recording_is_called_so(command, tmp_path):
    (recording := tmp_path / "traffic.jsonl").touch()
    assert command("evaluate", "--traffic", recording).refused("holds no requests yet")
