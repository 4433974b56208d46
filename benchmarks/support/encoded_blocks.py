"""One second of a real clip at OpTile's size, and the really encoded bytes of any tiles of it."""

from functools import cache

import numpy as np

from benchmarks.support.data import data_folder
from benchmarks.support.testbed import scratch
from media_prep.encoding.codecs import Rung
from media_prep.encoding.plan import EncodingPlan
from media_prep.optimal.cells import Cells
from media_prep.optimal.trial_encoding import TrialEncoding, encode_trials, measure
from media_prep.progress import ignored
from media_prep.source.projection import Area
from media_prep.source.video import probe
from tiled_dash.geometry.sphere import FieldOfView, Floats, Ints

CLIPS = {
    "overpass": "overpass_2048x1024_4s.mp4",
    "ricoh": "ricoh_people_640x322_40s.mp4",
    "congo": "congo_stereo_tb_1920x1080_10s.mp4",
    "tunnel": "tunnel_pano_1920x1080_7s.mp4",
}
FOV, CELLS = FieldOfView(100, 100), Cells.of((1920, 960))  # the paper's


class EncodedSegment:
    def __init__(self, clip: str, segment: int) -> None:
        self._plan, self._segments = _recipe_of(clip), range(segment, segment + 1)
        self._sizes: dict[Area, float] = {}

    def encode_trials(self, cells: Cells) -> TrialEncoding:
        with scratch() as folder:
            (encoded_trials,) = encode_trials(self._plan, cells, self._segments, folder, ignored)
        self._sizes |= zip(cells.areas(cells.grid(1)), encoded_trials.cell_sizes.ravel(), strict=True)
        return encoded_trials

    def sizes(self, cells: Cells, blocks: Ints) -> Floats:
        """No tile is encoded twice."""
        areas = cells.areas(blocks)
        if new := sorted(set(areas) - self._sizes.keys()):
            with scratch() as folder:
                measured = measure(self._plan, new, self._segments, folder, ignored)
            self._sizes |= {area: measured[str(number)][0] for number, area in enumerate(new)}
        return np.array([self._sizes[area] for area in areas], float)


@cache
def _recipe_of(clip: str) -> EncodingPlan:
    return EncodingPlan.for_source(probe(data_folder() / "video" / CLIPS[clip]), size=CELLS.size, ladder=[Rung(22)])
