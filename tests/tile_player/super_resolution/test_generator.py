import asyncio

import numpy as np

from super_resolution.enlarging import MicroModel
from super_resolution.manifest_tracks import SuperResolutionTracks
from tests.support.media import file_of, prepared
from tile_player.super_resolution.generator import Generator
from tile_player.super_resolution.segment import Download, Segment
from tiled_dash.video import INITIALIZATION


def with_half_size_tiles(rebuilt):
    small_tracks = SuperResolutionTracks.of(prepared(rebuilt / "video").periods[0])
    measures = small_tracks.measures(0)._replace(half_rebuilt=np.ones((24, 3)), half_scaled=np.full((24, 3), 0.5))
    segment = Segment(small_tracks.period, 0, small_tracks, measures)
    segment.model.loaded = MicroModel(file_of(small_tracks.models, 0).read_bytes(), small_tracks.model_scale)
    for tile, (track, *_) in enumerate(small_tracks.halves):
        segment.halves[tile] = Download(
            0, 0, *(file_of(track, segment_index).read_bytes() for segment_index in (INITIALIZATION, 0))
        )
    return segment


def test_a_tile_that_cannot_be_decoded_is_a_hole_and_the_model_is_kept(rebuilt):
    segment = with_half_size_tiles(rebuilt)
    segment.halves[8].content = b"not video"
    assert asyncio.run(Generator(lambda: 0, lambda _: np.eye(24)[8]).generate_best([segment]))
    assert segment.shown(8, np.inf) == ("missing", 0)
    assert segment.model.loaded


def test_generation_follows_the_view_and_leaves_out_what_has_played(rebuilt):
    segment, now = with_half_size_tiles(rebuilt), {"position": 0.0, "tile": 8}
    generator = Generator(lambda: now["position"], lambda _: np.eye(24)[now["tile"]])
    assert asyncio.run(generator.generate_best([segment]))
    assert generator.seconds_per_pixel > 0
    assert not asyncio.run(generator.generate_best([segment]))
    now.update(position=0.5, tile=15)
    generator.seconds_per_pixel = 1e-9
    assert asyncio.run(generator.generate_best([segment]))
    assert {tile: len(each.frames) for tile, each in segment.generations.items()} == {8: 10, 15: 5}
    now["tile"], generator.seconds_per_pixel = 3, 1.0
    assert not asyncio.run(generator.generate_best([segment])), "it would be finished too late"
