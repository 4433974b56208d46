"""The headless player, on a link too thin for the lowest quality."""

import pytest
import requests

from tests.support.stack import eventually


@pytest.fixture
def replay(command, host, tmp_path):
    (views := tmp_path / "views.csv").write_text("time,yaw,pitch\n0,0,0\n1,0,0\n2,120,10\n9,120,10\n")
    flags = ["--views", views, "--player=parsec", "--bandwidth=2", "--duration=2"]
    return lambda video, *more: command("replay", f"{host.url}/{video}/manifest.mpd", *flags, *more)


def test_it_generates_tiles_with_one_model_and_scores_their_pixels(replay, rebuilt):
    result = replay("small", "--duration=3", "--source", rebuilt / "clip.mp4", "--json").json()
    assert result["view_from"]["generated"] > 0.1
    assert 20 < result["psnr_db"] < 40
    assert result["bytes"]["models"] == (rebuilt / "video/models/1.onnx").stat().st_size
    assert result["broken_models"] == 0


def test_version_1_is_rebuilt_from_its_tiny_picture(replay):
    result = replay("released", "--json").json()
    assert result["view_from"]["generated"] > 0.1
    assert result["bytes"]["tiny_tiles"] > result["bytes"]["half_size_tiles"] == 0


def test_a_model_that_would_take_half_the_link_is_not_bought(replay):
    received = replay("video", "--bandwidth=0.15", "--duration=1", "--json").json()["bytes"]
    assert received["models"] == 0 < sum(received.values())


@pytest.mark.parametrize("fault", ["broken", "garbled"])
def test_without_its_model_a_segment_is_plainly_scaled(replay, host, fault):
    getattr(host, fault).append(".onnx")
    said = replay("small").out
    assert "1 model was missing or broken" in said
    assert " 0.0% generated" in said
    assert " 0.0% scaled" not in said


def test_the_edge_prefetches_for_a_player_that_takes_no_ordinary_tile(host, start_edge):
    edge = start_edge(f"--origin={host.url}")
    for name in ("manifest.mpd", "tiny/3.m4s", "t8-half1/3.m4s"):
        requests.get(f"{edge.url}/video/{name}", timeout=10).raise_for_status()
        eventually(lambda: edge.stats()["videos"])
    wanted = [
        "models/1.onnx",
        *(f"tiny/{segment_index}.m4s" for segment_index in (1, 2, 4, 5)),
        "t8-half1/4.m4s",
        "t8-half1/5.m4s",
    ]
    eventually(lambda: {f"/video/{name}" for name in wanted} <= set(host.calls))
