import asyncio
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest

from benchmarks.tile_sizes import TEST_CLIP, _sample
from media_prep.encoding.plan import EncodingPlan
from media_prep.optimal.audience import Audience, probability_needed
from media_prep.optimal.cells import Cells
from media_prep.optimal.cover import cheapest_cover
from media_prep.optimal.planning import LayoutOptions, choose
from media_prep.optimal.sizes import at_lowest_quality, estimate
from media_prep.optimal.trial_encoding import encode_trials, measure
from media_prep.progress import ignored
from media_prep.source.video import probe
from prediction.players.request_schedule import RequestSchedule
from tests.support.media import luma, make_video, prepared, stitched, worst_psnr
from tests.support.objects import turning_head
from tests.support.stack import eventually, running_edge
from tile_player.metrics import PlayerMetrics
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread
from tile_player.replay import Playback, replay
from tiled_dash.geometry.sphere import DEFAULT_FOV
from tracking_data.head_traces.files import read_traces
from viewahead.cli import main


def cells_of(block, columns):
    left, top, right, bottom = block.tolist()
    return sum(1 << y * columns + x for x in range(left, right) for y in range(top, bottom))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("most", [None, 4])
def test_the_cover_is_as_cheap_as_brute_force_finds(seed, most):
    blocks = Cells((4 * 32, 4 * 32), 32).candidates
    masks = [cells_of(block, 4) for block in blocks.T]
    costs = np.random.default_rng(seed).uniform(0.3, 1, len(masks)) * [mask.bit_count() ** 1.05 for mask in masks]

    @cache
    def cheapest(free, tiles):
        fitting = [
            (mask, cost) for mask, cost in zip(masks, costs, strict=True) if mask & free == mask and mask & free & -free
        ]
        return (
            min((cost + cheapest(free ^ mask, tiles - 1) for mask, cost in fitting if tiles), default=np.inf)
            if free
            else 0
        )

    chosen = cheapest_cover(blocks, costs, most)
    assert sum(masks[each] for each in chosen) == 2**16 - 1
    assert costs[chosen].sum() == pytest.approx(cheapest(2**16 - 1, most or 16))


def test_the_papers_picture_has_its_number_of_candidates():
    assert (Cells.of((1920, 960)).shape, Cells.of((1920, 960)).candidates.shape) == ((30, 15), (4, 33_516))


def test_one_viewer_rules_nothing_out_and_many_nearly_do():
    cells, behind_and_ahead = Cells.of((960, 480)), np.array([[0, 6, 2, 8], [14, 6, 16, 8]]).T
    one, many = (
        probability_needed(Audience(cells, [turning_head(0)] * count, DEFAULT_FOV).views(5, 1), behind_and_ahead)
        for count in (1, 60)
    )
    assert many[0] < 0.02 < 0.1 < one[0] < one[1] < 0.9 < many[1]


def test_sizes_are_estimated_on_a_clip_left_out_of_fitting(data):
    encoded_trials, blocks, sizes = _sample(TEST_CLIP, 1, 24, (640, 320))
    assert np.median(abs(estimate(encoded_trials, blocks) / sizes - 1)) < 0.08


@pytest.mark.parametrize("count", [1, 43, 64, 130])
def test_a_block_is_needed_by_the_views_that_see_any_of_its_cells(count):
    blocks, views = Cells((5 * 32, 3 * 32), 32).candidates, np.random.default_rng(0).random((3, 5, count)) < 0.1
    expected = [views[top:bottom, left:right].any(axis=(0, 1)).mean() for left, top, right, bottom in blocks.T]
    assert probability_needed(views, blocks) == pytest.approx(expected)


def encoded_sizes(plan, rung, areas, scratch):
    sizes = measure(replace(plan, ladder=(rung,)), areas, range(1), Path(mkdtemp(dir=scratch)), ignored)
    return np.array([size for (size,) in sizes.values()])


def test_players_that_fetch_hidden_tiles_get_fewer_tiles_and_fewer_bytes(data, tmp_path):
    plan = EncodingPlan.for_source(probe(data / "video" / TEST_CLIP), size=(768, 384))
    cells = Cells(plan.size, 64)
    (encoded_trials,) = encode_trials(plan, cells, range(1), tmp_path, ignored)
    views = Audience(cells, [turning_head(0, yaw) for yaw in range(-60, 60, 4)], DEFAULT_FOV).views(0, 1)
    tiles, downloads = {}, {}
    for skips in (True, False):
        blocks = choose(cells, [encoded_trials], [views], LayoutOptions(1000, 48, skips_hidden=skips))
        lowest, highest = (encoded_sizes(plan, rung, cells.areas(blocks), tmp_path) for rung in plan.ladder[::2])
        assert at_lowest_quality(encoded_trials, highest).sum() == pytest.approx(lowest.sum(), rel=0.15)
        tiles[skips], downloads[skips] = (
            len(lowest),
            lowest.sum() + probability_needed(views, blocks) @ (highest - lowest),
        )
    assert tiles[False] < tiles[True]
    assert downloads[False] < downloads[True]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Its viewers look ahead for three seconds, then to the right."""
    folder = tmp_path_factory.mktemp("optimal")
    make_video(folder / "clip.mp4", "512x256", "10", 6, sound=True)
    rows = [f"{viewer},{time},{yaw},0" for viewer in range(30) for time, yaw in ((0, 0), (3, 0), (3.1, 100), (7, 100))]
    (folder / "views.csv").write_text("\n".join(["viewer,time,yaw,pitch", *rows]))
    flags = ["--layout=optimal", f"--views={folder}/views.csv", "--span=3", "--max-tiles=8", "--ladder=36,18"]
    assert main(["prepare", f"{folder}/clip.mp4", f"--out={folder}/video", *flags]) == 0
    return folder


def test_each_span_is_a_valid_period_with_its_own_layout(folder, check_schema, tmp_path):
    first, second = prepared(folder / "video").periods
    check_schema(folder / "video/manifest.mpd")
    assert first.layout != second.layout
    for period, yaw in ((first, 0), (second, 100)):
        _, _, width, height = period.layout.boxes
        assert len(period.layout) <= 8
        assert (width * height) @ period.layout.visible(yaw, 0) < 0.4 * 360 * 180
    both = np.concatenate([stitched(period, tmp_path) for period in (first, second)])
    assert worst_psnr(both, luma(folder / "clip.mp4", (512, 256))) > 36
    assert (folder / "video/layouts.html").read_text().count("<img") == 2


def test_a_change_of_layout_is_prefetched_and_the_audience_is_exported(folder, command, tmp_path):
    (trace, *_), metrics, hits = read_traces(folder / "views.csv"), PlayerMetrics(), {}
    with (
        OriginThread(folder_handler(folder), 0.02) as origin,
        running_edge(tmp_path / "state", f"--origin={origin.url}") as edge,
    ):
        viewing = replay(
            [Playback(f"{edge.url}/video/manifest.mpd", RequestSchedule(trace))],
            metrics,
            inspect=lambda ask, reply: hits.setdefault((ask.period.index, ask.segment_index), []).append(reply.hit),
        )
        asyncio.run_coroutine_threadsafe(viewing, origin.loop).result()
        assert (metrics.counters.segments, metrics.failures.total()) == (6, 0)
        assert np.mean(hits[1, 3]) > 0.5
        assert any(hits[1, -1])
        export = ["export", "/video/manifest.mpd", "--out", tmp_path / "learned.csv", "--admin", edge.admin_url]
        eventually(lambda: command(*export).status == 0 and read_traces(tmp_path / "learned.csv")[0].end == 4)
        assert read_traces(tmp_path / "learned.csv")[0].at([1, 4])[0] == pytest.approx([0, 100], abs=35)
        assert command(*export[:1], "/other.mpd", *export[2:]).refused("knows no video")


def test_what_is_refused_before_any_work(command, folder, tmp_path):
    words = ["prepare", folder / "clip.mp4", "--out", tmp_path / "out", "--layout=optimal"]
    assert command(*words).refused("--views")
    assert command(*words, "--views", folder / "views.csv", "--max-tiles=1").refused("at least 2 tiles")
    assert command(*words, "--views", folder / "views.csv", "--out", folder / "video").refused("--force")
