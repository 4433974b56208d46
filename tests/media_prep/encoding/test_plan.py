from dataclasses import dataclass, replace
from fractions import Fraction

import pytest

from media_prep.encoding.codecs import Rung
from media_prep.encoding.plan import EncodingPlan, grid_areas
from media_prep.source.video import Source
from media_prep.super_resolution.small_tiles import with_small_tiles


@pytest.fixture
def plan(tmp_path):
    (file := tmp_path / "clip.mp4").write_bytes(b"frames")
    source = Source(file, 256, 128, Fraction(30000, 1001), 60, "mono", 0, "bt709", True)
    return EncodingPlan.for_source(source).tiled(grid_areas((256, 128), 2, 1))


def test_a_new_option_changes_the_digest_only_when_it_is_used(plan):
    @dataclass(frozen=True)
    class Later(EncodingPlan):
        grain: int = 0

    assert Later(**vars(plan)).digest() == plan.digest() != Later(**vars(plan), grain=1).digest()


def test_other_work_has_another_digest(plan):
    others = [
        plan.tiled(grid_areas(plan.size, 1, 2)),
        with_small_tiles(plan, 4),
        replace(plan, ladder=(Rung(crf=30),)),
        replace(plan, ladder=(Rung(bitrate=30),)),
        replace(plan, source=replace(plan.source, frame_rate=Fraction(30))),
    ]
    assert len({each.digest() for each in [plan, *others]}) == 6
