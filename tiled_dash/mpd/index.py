"""Segments that a file's own index (the sidx box) lists, for manifests that use SegmentBase."""

import math
import struct
from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from tiled_dash import mp4
from tiled_dash.mpd.limits import INDEX_ENTRY_WEIGHT, TIMELINE_ENTRY_WEIGHT, WeightBudget
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.presentation.model import Manifest, Representation
from tiled_dash.presentation.segments import FileRanges, SegmentBase, SegmentList
from tiled_dash.presentation.timeline import Run, Timeline

MAX_INDEX_BYTES = 2**20  # more than the 65,535 entries that the box can hold
MOST_INDEXES = 4096  # of one video
MOST_BYTES_OF_INDEXES = 6 * 2**20  # of all together: half a million segments
_CUES = b"\x1c\x53\xbb\x6b"


def are_too_large(files: Sequence[SegmentBase]) -> bool:
    size = sum(abs(file.index_range[1] - file.index_range[0]) for file in files)
    return len(files) > MOST_INDEXES or size > MOST_BYTES_OF_INDEXES


def read_index(content: bytes, url: str, position: int) -> SegmentList | None:
    """`content` was taken from `position` in the file.

    None for WebM's Cues, and for an index of further indexes. Such a file is read ahead as a progressive one is.
    """
    if content.startswith(_CUES):
        return None
    try:
        box = mp4.find(content, b"sidx")
        layout = struct.Struct(">8xIQQ2xH" if content[box.start] else ">8xIII2xH")
        timescale, first_time, gap, count = layout.unpack_from(content, box.start)
        entries = list(struct.iter_unpack(">II4x", content[box.start + layout.size : box.end][: 12 * count]))
    except (ValueError, IndexError, struct.error):
        raise ManifestError("its index is not a whole sidx box") from None
    if any(size >> 31 for size, _ in entries):
        return None
    if not timescale or not entries or not all(map(all, entries)):
        raise ManifestError("its index lists no segments, or empty ones")
    time, runs = first_time, list[Run]()
    for _, duration in entries:
        if runs and runs[-1].duration == duration:
            runs[-1] = runs[-1]._replace(count_=runs[-1].count_ + 1)
        else:
            runs.append(Run(time, duration, 1))
        time += duration
    offsets = array("q", accumulate((size for size, _ in entries), initial=0))
    return SegmentList(FileRanges(url, position + box.end + gap, offsets), Timeline(runs, timescale, first_time))


def indexed(manifest: Manifest) -> list[SegmentBase]:
    """The files whose indexes have to be read. Of a tiled video, those of its tiled Periods, as they are stored."""
    tiled = [period for period in manifest.periods if any(region.has_area for region in period.regions)]
    files = (each.segments for period in tiled or manifest.periods for each in period.representations)
    return list(dict.fromkeys(file for file in files if isinstance(file, SegmentBase)))


def with_indexes(manifest: Manifest, indexes: Sequence[bytes]) -> Manifest:
    """`indexes` holds the index of each file that `indexed` lists."""
    index_of = dict(zip(indexed(manifest), indexes, strict=False))
    budget = WeightBudget(manifest.weight)
    lists = dict[SegmentBase, SegmentList | None]()

    def listed(described: Representation) -> Representation:
        file = described.segments
        if not isinstance(file, SegmentBase) or (content := index_of.get(file)) is None:
            return described
        if file not in lists:
            try:
                lists[file] = read_index(content, file.url, file.index_range[0])
            except ManifestError as error:
                raise ManifestError(f"Representation {described.id!r}: {error}") from None
            if segments := lists[file]:
                timeline = segments.timeline
                budget.spend(INDEX_ENTRY_WEIGHT * timeline.count + TIMELINE_ENTRY_WEIGHT * timeline.run_count)
        return described._replace(segments=lists[file])

    periods = tuple(
        replace(period, representations=tuple(map(listed, period.representations)), outline=None)
        for period in manifest.periods
    )
    return replace(manifest, periods=periods, weight=math.ceil(budget.spent))
