from pathlib import Path

import av
import numpy as np
import pytest

from edge_app.viewport_stream import codecs
from edge_app.viewport_stream.pipeline import Pipeline
from host_system.errors import ViewaheadError
from prediction.viewport_stream.sender import FrameOrder
from tests.support.media import file_of, prepared
from tests.support.stack import eventually
from tiled_dash.pictures import decoded_luma, planes_of, psnr
from tiled_dash.video import INITIALIZATION
from viewport_stream.blocks import blocks_for
from viewport_stream.cube import CubeMap
from viewport_stream.packing import pack

SAMPLES = Path(__file__).parents[2] / "compatibility/samples"


def fetch(track, segment_index):
    return file_of(track, segment_index).read_bytes()


def order(frame, yaw=0):
    return FrameOrder(frame, blocks_for(yaw, 0), yaw, 5)


def likenesses(cube, pictures):
    """Of each picture to every frame of its segment."""
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for picture in pictures:
        (frame,), segment_index, own = (
            decoder.decode(av.Packet(picture.content)),
            cube.segment_index_of(picture.frame),
            [],
        )
        segment = [decoded_luma(fetch(tile, INITIALIZATION), fetch(tile, segment_index)) for tile in cube.tiles]
        for tiles in zip(*segment, strict=True):
            pack(cube.tiling, tiles, picture.slots, packed := np.zeros(cube.packed_size[::-1], np.uint8))
            own.append(psnr(planes_of(frame)[0], packed))
        yield own


@pytest.fixture
def cube(cubed):
    return CubeMap.of(prepared(cubed / "video"))


@pytest.mark.parametrize("devices", [[], ["98", "99"]], ids=["software", "devices that fail"])
def test_each_picture_is_of_its_own_frame_through_turns_skips_and_seeks(cube, monkeypatch, devices):
    monkeypatch.setattr(codecs, "devices", lambda: devices)
    assert [codecs.Decoder(tile, 0).device for tile in (0, 1)] == (devices or [None, None])
    orders = [order(frame, 17 * frame) for frame in (0, 1, 2, 9, 10, 57, 57, 56, 3, 119)]
    pictures = list(map((pipeline := Pipeline(cube, fetch)).picture, orders))
    assert [(each.frame, each.key) for each in pictures] == [(each.frame, each.frame == 0) for each in orders]
    assert [np.argmax(each) for each in likenesses(cube, pictures)] == [each.frame % 10 for each in orders]
    assert pipeline.codecs == "software, libx264"
    pipeline.close()


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_released_cube_map_is_streamed(version):
    pipeline = Pipeline(cube := CubeMap.of(prepared(SAMPLES / version / "cube")), fetch)
    *_, last = likenesses(cube, [pipeline.picture(order(frame, 170)) for frame in (0, 3, 3, 3, 3)])
    assert (str(cube.tiling.version), np.argmax(last)) == (version, 3)
    assert last[3] > 30
    pipeline.close()


def test_every_tile_is_fetched_a_segment_ahead_but_only_those_in_view_are_decoded(cube):
    asked, blocks = [], np.array([400, 401, 410, 499])  # two corners of the front face

    def fetch_damaged_behind(track, segment_index):
        asked.append(segment_index)
        return fetch(track, segment_index) if track not in cube.tiles[20:] else b"damaged"

    pipeline = Pipeline(cube, fetch_damaged_behind)
    assert pipeline.picture(FrameOrder(25, blocks, 0, 5)).frame == 25
    eventually(lambda: sorted(asked) == sorted([INITIALIZATION, 2, 3] * 24))
    with pytest.raises(ViewaheadError, match="segment"):
        pipeline.picture(order(26, 180))
    pipeline.close()


def test_empty_slots_cost_next_to_nothing(cube):
    pipeline, few = Pipeline(cube, fetch), blocks_for(0, 0)[60:70]
    full = [len(pipeline.picture(order(frame)).content) for frame in range(5)]
    idle = [len(pipeline.picture(FrameOrder(5, few, 0, 5, still=True)).content) for _ in range(20)]
    assert idle[-1] < full[-1] / 10
    pipeline.close()


def test_the_encoder_follows_a_change_of_bitrate_without_a_key_frame():
    random, encoder = np.random.default_rng(0), codecs.Encoder(av.VideoFrame(), (320, 192), 30, 3e6)
    for bitrate in (3e6, 0.5e6, 2e6):
        frames = (
            av.VideoFrame.from_ndarray(random.integers(96, 160, (288, 320), np.uint8), "yuv420p") for _ in range(70)
        )
        contents, keys = zip(*[encoder.encode(frame, bitrate) for frame in frames], strict=True)
        assert 8 * sum(map(len, contents[-30:])) == pytest.approx(bitrate, rel=0.2)
        assert not any(keys[1:])
        assert 8 * len(contents[4]) < 2 * bitrate / 30


def test_a_damaged_segment_is_named(cube):
    pipeline = Pipeline(
        cube, lambda track, segment_index: fetch(track, segment_index)[: 900 if segment_index == 1 else None]
    )
    with pytest.raises(ViewaheadError, match="segment"):
        list(map(pipeline.picture, map(order, range(30))))
    pipeline.close()
