from dataclasses import dataclass, replace
from fractions import Fraction

import pytest

from media_prep.encoding.codecs import Rung
from media_prep.encoding.plan import Recipe, grid_areas
from media_prep.source.video import Source
from media_prep.super_resolution.small_tiles import with_small_tiles


@pytest.fixture
def recipe(tmp_path):
    (file := tmp_path / "clip.mp4").write_bytes(b"frames")
    source = Source(file, 256, 128, Fraction(30000, 1001), 60, "mono", 0, "bt709", True)
    return Recipe.for_source(source).tiled(grid_areas((256, 128), 2, 1))


def test_a_new_option_changes_the_digest_only_when_it_is_used(recipe):
    @dataclass(frozen=True)
    class Later(Recipe):
        grain: int = 0

    assert Later(**vars(recipe)).digest() == recipe.digest() != Later(**vars(recipe), grain=1).digest()


def test_other_work_has_another_digest(recipe):
    others = [
        recipe.tiled(grid_areas(recipe.size, 1, 2)),
        with_small_tiles(recipe, 4),
        replace(recipe, ladder=(Rung(crf=30),)),
        replace(recipe, ladder=(Rung(bitrate=30),)),
        replace(recipe, source=replace(recipe.source, frame_rate=Fraction(30))),
    ]
    assert len({each.digest() for each in [recipe, *others]}) == 6
