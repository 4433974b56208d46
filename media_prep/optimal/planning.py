"""A layout for each span of a video, and what it and some fixed grids are expected to cost."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from host_system.errors import ViewaheadError
from media_prep.encoding.checkpoints import Checkpoints
from media_prep.encoding.digests import stable_bytes
from media_prep.encoding.plan import MOST_RENDITIONS, EncodingPlan
from media_prep.optimal.audience import Audience, probability_needed
from media_prep.optimal.cells import Cells
from media_prep.optimal.cover import cheapest_cover
from media_prep.optimal.sizes import at_lowest_quality, estimate
from media_prep.optimal.trial_encoding import TrialEncoding, encode_trials
from media_prep.progress import Advance, Progress
from tiled_dash.geometry.sphere import Bools, FieldOfView, Floats, Ints
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.mpd.limits import MOST_PREPARED_REPRESENTATIONS

GRID_SIDES = (1, 2, 4, 8)
_TRIAL_SECONDS = 24  # seconds; a trial encoding writes a file for each cell and segment
_INITIALIZATION_BYTES = 750  # of an H.264 tile
_USUAL_SPAN = 4.0  # seconds; each change of layout costs players a new set of initialization segments


class LayoutOptions(NamedTuple):
    alpha: float
    """The weight of the expected download against storage: how often a segment will be watched."""
    most_tiles: int
    span: int | None = None
    cell: int | None = None
    skips_hidden: bool = False
    """Whether players leave out the tiles that are not in view. If not, they take them at the lowest quality."""


def expected_costs(
    trials: Sequence[TrialEncoding], views: Sequence[Bools], blocks: Ints, *, skips_hidden: bool
) -> tuple[Floats, Floats]:
    """For each block over these segments: the bytes stored, and those that a viewer is expected to download."""
    stored, downloaded = np.zeros((2, blocks.shape[1]))
    for segment, own in zip(trials, views, strict=True):
        sizes = estimate(segment, blocks)
        probabilities = probability_needed(own, blocks)
        stored += sizes
        downloaded += probabilities * sizes
        if not skips_hidden:
            downloaded += (1 - probabilities) * at_lowest_quality(segment, sizes)
    return stored, downloaded if skips_hidden else downloaded + _INITIALIZATION_BYTES


def choose(
    cells: Cells, trials: Sequence[TrialEncoding], views: Sequence[Bools], layout_options: LayoutOptions
) -> Ints:
    """One layout for these segments, in reading order."""
    blocks = cells.candidates
    stored, downloaded = expected_costs(trials, views, blocks, skips_hidden=layout_options.skips_hidden)
    chosen = blocks[:, cheapest_cover(blocks, stored + layout_options.alpha * downloaded, layout_options.most_tiles)]
    return chosen[:, np.lexsort(chosen[:2])]


class LayoutPlanner:
    def __init__(
        self, plan: EncodingPlan, traces: Sequence[HeadTrace], fov: FieldOfView, layout_options: LayoutOptions
    ) -> None:
        self.plan = plan
        self.cells = Cells.of(plan.size, plan.filmed)
        if layout_options.cell:
            self.cells = replace(self.cells, side=layout_options.cell)
        if math.prod(self.cells.shape) >= MOST_RENDITIONS - 2:
            raise ViewaheadError(f"there would be {math.prod(self.cells.shape)} cells: give a larger --cell")
        plan.span(range(1), self.cells.areas(self.cells.grid(1))[-1:])
        cheapest_cover(
            coarse := self.cells.grid(self.cells.longest_side), np.ones(coarse.shape[1]), layout_options.most_tiles
        )
        most_tiles = min(layout_options.most_tiles, MOST_RENDITIONS // len(plan.ladder))
        self._layout_options = layout_options._replace(most_tiles=most_tiles)
        shortest = math.ceil(plan.segments * most_tiles * len(plan.ladder) / MOST_PREPARED_REPRESENTATIONS)
        self._span = layout_options.span or max(shortest, round(_USUAL_SPAN / plan.segment_duration), 1)
        if self._span < shortest:
            raise ViewaheadError(
                f"the manifest would be too large: give a --span of {shortest} or more, or fewer --max-tiles"
            )
        self._audience = Audience(self.cells, traces, fov)
        facts = hashlib.sha256(stable_bytes(plan.digest(), layout_options, *fov))
        for trace in traces:
            facts.update(np.concatenate([trace.time, trace.yaw, trace.pitch]).tobytes())
        self._digest = facts.hexdigest()

    def choose_layouts(
        self, checkpoints: Checkpoints, force: bool, progress: Progress
    ) -> tuple[EncodingPlan, list[dict[str, Any]]]:
        """The plan with its spans, and what is known of each. An interrupted run keeps the spans that it has."""
        plan, notes = self.plan, Checkpoints(checkpoints.folder / "layouts")
        if (notes.read("recipe") or {}).get("digest") != self._digest:
            checkpoints.refuse_to_replace(force)
        notes.folder.mkdir(parents=True, exist_ok=True)
        notes.begin(self._digest, [], force=True)
        spans = []
        step = self._span * math.ceil(_TRIAL_SECONDS / plan.segment_duration / self._span)
        with progress("Choosing layouts", 2 * plan.source.frames) as advance:
            for start in range(0, plan.segments, step):
                segments = range(start, min(plan.segments, start + step))
                if done := notes.read(f"from-{start}"):
                    advance(2 * len(plan.frames_of(segments)), resumed=True)
                else:
                    notes.write(f"from-{start}", done := {"spans": self._plan_some(segments, checkpoints, advance)})
                spans += done["spans"]
        tiled = (
            plan.span(range(*each["segments"]), self.cells.areas(np.array(each["blocks"])), f"p{number}-")
            for number, each in enumerate(spans)
        )
        return replace(plan, spans=tuple(tiled)), spans

    def _plan_some(self, segments: range, checkpoints: Checkpoints, advance: Advance) -> list[dict[str, Any]]:
        cells, length, spans = self.cells, self.plan.segment_duration, []
        with checkpoints.scratch("trial") as scratch:
            encoded_trials = encode_trials(self.plan, cells, segments, scratch, advance)
            for own in (segments[at : at + self._span] for at in range(0, len(segments), self._span)):
                trials = [next(encoded_trials) for _ in own]
                views = [self._audience.views(each * length, length) for each in own]
                blocks = choose(cells, trials, views, self._layout_options)
                layouts = {"optimal": blocks, **{f"grid {side}": cells.grid(side) for side in GRID_SIDES}}
                whole = sum(each.whole_size for each in trials)
                spans.append(
                    {
                        "segments": [own.start, own.stop],
                        "blocks": blocks.tolist(),
                        "attention": np.mean(views, axis=(0, 3)).round(2).tolist(),
                        "costs": {"untiled": [whole, whole]}
                        | {name: self._totals(trials, views, each) for name, each in layouts.items()},
                    }
                )
                advance(len(self.plan.frames_of(own)))
        return spans

    def _totals(self, trials: Sequence[TrialEncoding], views: Sequence[Bools], blocks: Ints) -> list[float]:
        costs = expected_costs(trials, views, blocks, skips_hidden=self._layout_options.skips_hidden)
        return [float(each.sum()) for each in costs]
