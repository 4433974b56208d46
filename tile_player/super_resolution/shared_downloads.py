"""Whether the tiny picture and the model are worth their bytes. The browser's shared-downloads.js does the same.

Many tiles share each of the two, so no one tile can decide. The tiles are planned with and without each, and compared.
"""

from typing import NamedTuple

import numpy as np

from super_resolution.manifest_tracks import SegmentMeasures
from tile_player.super_resolution.rate_adaptation import SKIP, Options, choose
from tiled_dash.geometry.sphere import Floats

_LEAST_GAIN = 0.02  # of QoE; for less, the simpler combination spares the battery and the requests
_FAST = 3  # times the rate of the whole sphere's lowest quality; it then comes better than any small tile


class SharedDownloads(NamedTuple):
    half_tiles: bool = False
    """Whether they are among each tile's downloads."""
    tiny: bool = False
    model: bool = False


class DownloadSizes(NamedTuple):
    """In bytes, for one segment."""

    tiny: float
    half_tiles: Floats
    """[tile, quality]"""
    model: float | None
    """0 if it is held already, and None if it cannot be used."""
    segments_served: int
    """By the model, from this segment on."""


# From the simplest on.
_COMBINATIONS = [SharedDownloads(True, tiny, model) for model in (False, True) for tiny in (False, True)]


def is_fast(ordinary: Options, peak_rate: float, seconds: float) -> bool:
    """By the best recent throughput, in bits a second. Such a link takes neither, however low the estimate.

    A low estimate there comes from round trips or from an outage. Further requests would only hold it down.
    """
    return bool(peak_rate / 8 * seconds >= _FAST * ordinary.sizes[:, 1].sum())


def best_shared_downloads(
    ordinary: Options, measures: SegmentMeasures, download_sizes: DownloadSizes
) -> SharedDownloads:
    """A model is judged by this segment's share of its bytes, but must be paid for at once."""
    spread = download_sizes._replace(
        model=download_sizes.model and download_sizes.model / download_sizes.segments_served
    )
    best, best_worth = SharedDownloads(), ordinary.worth(choose(ordinary))
    for shared_downloads in _COMBINATIONS:
        if shared_downloads.model and download_sizes.model is None:
            continue
        if options_with(shared_downloads, ordinary, measures, download_sizes).bytes_left < 0:
            continue
        options = options_with(shared_downloads, ordinary, measures, spread)
        if (worth := options.worth(choose(options))) > best_worth + _LEAST_GAIN:
            best, best_worth = shared_downloads, worth
    return best


def options_with(
    shared_downloads: SharedDownloads, ordinary: Options, measures: SegmentMeasures, download_sizes: DownloadSizes
) -> Options:
    sizes = ordinary.sizes
    plain = ordinary.plain.copy()
    rebuilt = ordinary.plain.copy()
    left = ordinary.bytes_left
    if shared_downloads.tiny:
        plain[:, SKIP], rebuilt[:, SKIP] = measures.scaled, measures.rebuilt
        left -= download_sizes.tiny
    if shared_downloads.half_tiles:
        sizes = np.hstack([sizes, download_sizes.half_tiles])
        plain = np.hstack([plain, measures.half_scaled])
        rebuilt = np.hstack([rebuilt, measures.half_rebuilt])
    if shared_downloads.model:
        left -= download_sizes.model or 0
    # A model is not run on a tile that it would harm.
    rebuilt = np.maximum(plain, rebuilt) if shared_downloads.model else plain
    return ordinary._replace(sizes=sizes, plain=plain, rebuilt=rebuilt, bytes_left=left)
