"""The model of a tile's encoded size, on clips left out of fitting. Unless quick, it is fitted again and written."""

from pathlib import Path
from typing import Any

import numpy as np

import media_prep.optimal
from benchmarks.support.data import data_folder
from benchmarks.support.encoded_blocks import CLIPS
from benchmarks.support.testbed import scratch
from host_system.files import write_atomically
from media_prep.encoding.codecs import Rung
from media_prep.encoding.plan import EncodingPlan
from media_prep.optimal.cells import Cells
from media_prep.optimal.sizes import FORMAT, estimate, fit_sizes
from media_prep.optimal.trial_encoding import TrialEncoding, encode_trials, measure
from media_prep.progress import ignored
from media_prep.source.video import probe
from tiled_dash.geometry.sphere import Floats, Ints

TEST_CLIP, *_FITTING_CLIPS = CLIPS.values()
_BLOCKS = 100


def run(quick: bool) -> dict[str, Any]:
    takes = [(0, 22, None), (2, 28, (1280, 640)), (3, 18, (1280, 640))][: 1 if quick else None]
    samples = {clip: [_sample(clip, *take) for take in takes] for clip in (*_FITTING_CLIPS, TEST_CLIP)}
    errors = {}
    for left_out, own in samples.items():
        network = fit_sizes([each for clip in _FITTING_CLIPS if clip != left_out for each in samples[clip]])
        errors[left_out] = np.concatenate(
            [abs(estimate(seen, blocks, network) / sizes - 1) for seen, blocks, sizes in own]
        )
    if not quick:
        about = "Fitted to sample clips of vrview (Apache-2.0), Valiant360, egjs-view360 and panolens.js (MIT)."
        write_atomically(Path(media_prep.optimal.__file__).with_name("model.json"), network.to_bytes(FORMAT, about))
    return {
        "median_error": float(np.median(np.concatenate(list(errors.values())))),
        "by_clip": {clip.partition("_")[0]: float(np.median(own)) for clip, own in errors.items()},
    }


def _sample(clip: str, segment: int, crf: int, size: tuple[int, int] | None) -> tuple[TrialEncoding, Ints, Floats]:
    plan = EncodingPlan.for_source(probe(data_folder() / "video" / clip), size=size, ladder=[Rung(crf)])
    cells, segments = Cells.of(plan.size), range(segment, segment + 1)
    left, top, right, bottom = cells.candidates
    merged = np.flatnonzero((right - left) * (bottom - top) > 1)
    blocks = cells.candidates[:, np.random.default_rng(segment).choice(merged, _BLOCKS, replace=False)]
    with scratch() as one, scratch() as other:
        (seen,) = encode_trials(plan, cells, segments, one, ignored)
        sizes = measure(plan, cells.areas(blocks), segments, other, ignored)
    return seen, blocks, np.array([sizes[str(number)][0] for number in range(_BLOCKS)], float)
