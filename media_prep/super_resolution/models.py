"""Training a model for each few segments in turn, and measuring what it makes of each tile."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from host_system.files import write_atomically
from media_prep import ffmpeg
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.plan import MODELS, EncodingPlan, Rendition, Span
from media_prep.manifest import ModelListing
from media_prep.progress import Advance, Progress
from media_prep.source.projection import Area
from media_prep.super_resolution.model_file import from_onnx, to_onnx
from media_prep.super_resolution.saliency import saliency_and_motion
from media_prep.super_resolution.training import Example, first_layers, train
from super_resolution.enlarging import MicroModel, scaled
from super_resolution.manifest_tracks import HALF_SCALE, SegmentMeasures
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.pictures import decoded_luma, psnr

MODEL_SECONDS = 8.0  # that one model serves at most; it then takes 1% of a link of 1 Mbit/s
_FIRST_LONGER = 3  # times; the first model has none to start from
_MOST_PIXELS = 2**28  # of the original that are held; larger segments are learned from some of their frames
_MEASURED_FRAMES = 6
_LEAST_RUNG_DB = 1.0


class _Sample(NamedTuple):
    """Every few frames of one segment."""

    segment: int
    every: int
    tiles: list[list[Example]]
    """For each tile in reading order, and each half-size quality."""


class Trainer:
    def __init__(self, plan: EncodingPlan, checkpoints: Checkpoints, steps: int) -> None:
        self._plan, self._checkpoints, self._steps = plan, checkpoints, steps
        self._records: list[dict[str, Any]] = []

    def run(self, progress: Progress) -> list[ModelListing]:
        """For each Period."""
        (self._checkpoints.out / MODELS).mkdir(exist_ok=True)
        spans = [(span, self._segments_by_model(span.segments)) for span in self._plan.spans]
        listings = []
        count = sum(len(runs) for _, runs in spans)
        with progress("Training models", self._steps * (count - 1 + _FIRST_LONGER)) as advance:
            for span, runs in spans:
                first = len(self._records)
                for segments in runs:
                    self._records.append(self._model(len(self._records) + 1, span, segments, advance))
                measures = [each for record in self._records[first:] for each in record["measures"]]
                listings.append(ModelListing(first + 1, len(runs[0]), measures))
        return listings

    def gain(self) -> float:
        """Decibels over plain scaling."""
        return fmean(record["gain"] for record in self._records)

    def _segments_by_model(self, segments: range) -> list[range]:
        """The segments of each model: about as many for each, so that the last is not left with a few."""
        most = max(1, round(MODEL_SECONDS / self._plan.segment_duration))
        length = math.ceil(len(segments) / math.ceil(len(segments) / most))
        return [segments[start : start + length] for start in range(0, len(segments), length)]

    def _model(self, number: int, span: Span, segments: range, advance: Advance) -> dict[str, Any]:
        """Its record among the checkpoints."""
        checkpoints = self._checkpoints
        steps = self._steps * (_FIRST_LONGER if number == 1 else 1)
        file = checkpoints.out / MODELS / f"{number}.onnx"
        done = checkpoints.read(f"shared-model-{number}")
        if done and done["steps"] == steps and file.is_file() and file.stat().st_size == done["size"]:
            advance(steps, resumed=True)
            return done
        (checkpoints.out / MANIFEST).unlink(missing_ok=True)
        every = math.ceil(len(self._plan.frames_of(segments)) * math.prod(self._plan.size) / _MOST_PIXELS)
        samples = [self._sample(span, segment, every) for segment in segments]
        examples = [example for sample in samples for tile in sample.tiles for example in tile]
        start = from_onnx(file.with_stem(str(number - 1)).read_bytes()) if number > 1 else first_layers()
        content = to_onnx(train(start, examples, steps, number, advance))
        measures, gains = zip(*(self._measure(span, sample, content) for sample in samples), strict=True)
        write_atomically(file, content)
        attributes = [each.attributes() for each in measures]
        done = {"steps": steps, "size": len(content), "gain": fmean(gains), "measures": attributes}
        checkpoints.write(f"shared-model-{number}", done)
        return done

    def _sample(self, span: Span, segment: int, every: int) -> _Sample:
        original, tiles = self._original(segment, every), []
        for area, _, half_size in span.in_reading_order:
            truth = original[:, area.y : area.y + area.height, area.x : area.x + area.width]
            videos = (self._decoded(each, segment)[::every].copy() for each in half_size)
            tiles.append([Example(small, truth, self._area_on_sphere(area)) for small in videos])
        return _Sample(segment, every, tiles)

    def _measure(self, span: Span, sample: _Sample, content: bytes) -> tuple[SegmentMeasures, float]:
        """With the file itself, so the figures are those that a player gets. The second is the gain in decibels."""
        assert span.tiny
        (segment, every, examples), (width, height), scale = sample, self._plan.size, self._plan.tiny_scale
        model = MicroModel(content, HALF_SCALE)
        tiny = self._decoded(span.tiny, segment)
        some = slice(None, None, math.ceil(len(tiny[::every]) / _MEASURED_FRAMES))
        tiny_levels, scaled_levels, rebuilt_levels, gains = [], [], [], []
        for (area, renditions, _), halves in zip(span.in_reading_order, examples, strict=True):
            truth, whole = halves[0].original[some], (0, 0, area.width, area.height)
            ladder = [psnr(self._decoded(each, segment)[::every][some], truth) for each in renditions]
            by_scaling = [psnr(scaled(each.small[some], whole, HALF_SCALE), truth) for each in halves]
            by_model = [psnr(model.rebuilt(each.small[some], whole), truth) for each in halves]
            tiny_levels.append(level_of(psnr(scaled(tiny[::every][some], area, scale), truth), ladder))
            scaled_levels.append([level_of(each, ladder) for each in by_scaling])
            rebuilt_levels.append([level_of(each, ladder) for each in by_model])
            gains.append(fmean(by_model) - fmean(by_scaling))
        areas = [tile.area for tile in span.in_reading_order]
        saliency, motion = saliency_and_motion(tiny[:, : height // scale, : width // scale], areas, (width, height))
        levels = map(np.array, (tiny_levels, tiny_levels, scaled_levels, rebuilt_levels))
        gain = fmean(gains, [self._area_on_sphere(area) for area in areas])
        return SegmentMeasures(len(content), saliency, motion, *levels), gain

    def _area_on_sphere(self, area: Area) -> float:
        top, bottom = (row / self._plan.size[1] * math.pi for row in (area.y, area.y + area.height))
        return area.width * (math.cos(top) - math.cos(bottom))

    def _decoded(self, rendition: Rendition, segment: int) -> Pixels:
        folder = self._checkpoints.out / rendition.id
        return decoded_luma((folder / "init.mp4").read_bytes(), (folder / f"{segment + 1}.m4s").read_bytes())

    def _original(self, segment: int, every: int) -> Pixels:
        plan = self._plan
        frames = self._plan.frames_of(range(segment, segment + 1))
        inputs, filters = plan.source.from_frame(frames.start, len(frames), plan.size)
        picked = f"{filters},framestep={every},extractplanes=y"
        raw = ffmpeg.output_of([*inputs, "-filter_complex", picked, "-f", "rawvideo", "-"])
        return np.frombuffer(raw, np.uint8).reshape(-1, *plan.size[::-1])


def level_of(decibels: float, ladder: Sequence[float]) -> float:
    """Between the rungs' PSNRs, which are levels 1, 2, ... Below the lowest it fades, for only a hole is 0."""
    rungs = np.maximum.accumulate(ladder)
    if decibels >= rungs[0]:
        return float(np.interp(decibels, rungs, np.arange(1, len(rungs) + 1)))
    spacing = max(_LEAST_RUNG_DB, (rungs[-1] - rungs[0]) / max(1, len(rungs) - 1))
    return math.exp((decibels - rungs[0]) / spacing)
