"""Training each segment's model in turn, and measuring what it makes of each tile."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from media_prep import ffmpeg
from media_prep.journal import MANIFEST, Journal
from media_prep.progress import Progress
from media_prep.recipe import MODELS, Recipe, Rendition, Span
from media_prep.super_resolution.attention import saliency_and_motion
from media_prep.super_resolution.model_file import from_onnx, to_onnx
from media_prep.super_resolution.training import first_layers, train
from tiled_dash.geometry.sphere import Pixels
from tiled_dash.pictures import decoded_luma, psnr
from tiled_dash.rebuilding.enlarging import MicroModel, scaled
from tiled_dash.rebuilding.offer import Measures
from tiled_dash.system.files import write_atomically

_FIRST_LONGER = 3  # times; the first model has none to start from
_MOST_PIXELS = 2**28  # of the original that are held; a larger segment is learned from some of its frames
_MEASURED_FRAMES = 6
_LEAST_RUNG_DB = 1.0


class Trainer:
    def __init__(self, recipe: Recipe, journal: Journal, steps: int) -> None:
        self._recipe, self._journal, self._steps, self._scale = recipe, journal, steps, recipe.tiny_scale
        self._gains: list[float] = []

    def summary(self, measures: Sequence[Measures]) -> dict[str, Any]:
        """What tells whether the models are worth their bytes."""
        spans, models = self._recipe.spans, sum(each.size for each in measures)
        tiny = self._bytes_of([span.tiny for span in spans if span.tiny])
        lowest = self._bytes_of([tile.renditions[0] for span in spans for tile in span.tiles])
        return {
            "model_bytes": models // len(measures),
            "psnr_gain_db": float(np.mean(self._gains)),
            "level": float(np.median(np.concatenate([each.rebuilt for each in measures]))),
            "share_of_lowest": (models + tiny) / lowest,
        }

    def _bytes_of(self, renditions: Sequence[Rendition]) -> int:
        return sum(file.stat().st_size for each in renditions for file in (self._journal.out / each.id).glob("*.m4s"))

    def run(self, progress: Progress) -> list[Measures]:
        """For each segment."""
        journal, measures, previous = self._journal, [], b""
        (journal.out / MODELS).mkdir(exist_ok=True)
        with progress("Training models", self._steps * (self._recipe.segments - 1 + _FIRST_LONGER)) as advance:
            for segment, span in enumerate(each for each in self._recipe.spans for _ in each.segments):
                file, done = journal.out / MODELS / f"{segment + 1}.onnx", journal.read(f"model-{segment}")
                steps = self._steps * (1 if segment else _FIRST_LONGER)
                if done and done["steps"] == steps and file.is_file() and file.stat().st_size == int(done["size"]):
                    advance(steps, resumed=True)
                else:
                    (journal.out / MANIFEST).unlink(missing_ok=True)
                    content, own, gain = self._make(span, segment, previous, steps, advance)
                    write_atomically(file, content)
                    journal.write(f"model-{segment}", done := {"steps": steps, "gain": gain, **own.attributes()})
                previous = file.read_bytes()
                measures.append(Measures.read(done, len(span.tiles)))
                self._gains.append(done["gain"])
        return measures

    def _make(
        self, span: Span, segment: int, previous: bytes, steps: int, advance: Callable[[float], None]
    ) -> tuple[bytes, Measures, float]:
        assert span.tiny
        (width, height), scale = self._recipe.size, self._scale
        all_tiny = self._decoded(span.tiny, segment)
        every = math.ceil(len(all_tiny) * width * height / _MOST_PIXELS)
        tiny, original = all_tiny[::every], self._original(segment, every)
        padding = (0, 0), (0, tiny.shape[1] * scale - height), (0, tiny.shape[2] * scale - width)
        start = from_onnx(previous) if previous else first_layers(scale)
        content = to_onnx(train(start, tiny, np.pad(original, padding, mode="edge"), steps, segment, advance), scale)
        # Measured with the file itself, so the figures are those that a player gets.
        model, some = MicroModel(content, scale), slice(None, None, math.ceil(len(tiny) / _MEASURED_FRAMES))
        rows = []
        for area, renditions in sorted(span.tiles, key=lambda tile: (tile.area.y, tile.area.x)):
            truth = original[some, area.y : area.y + area.height, area.x : area.x + area.width]
            ladder = [psnr(self._decoded(each, segment)[::every][some], truth) for each in renditions]
            own = psnr(model.rebuilt(tiny[some], area), truth), psnr(scaled(tiny[some], area, scale), truth)
            rows.append((area, *own, *(level_of(each, ladder) for each in own)))
        areas, *columns = zip(*rows, strict=True)
        by_model, by_scaling, *levels = map(np.array, columns)
        attention = saliency_and_motion(all_tiny[:, : height // scale, : width // scale], areas, (width, height))
        on_sphere = [
            w * (math.cos(y / height * math.pi) - math.cos((y + h) / height * math.pi)) for _, y, w, h in areas
        ]
        gain = float(np.average(by_model - by_scaling, weights=on_sphere))
        return content, Measures(len(content), by_model, levels[0], levels[1], *attention), gain

    def _decoded(self, rendition: Rendition, segment: int) -> Pixels:
        folder = self._journal.out / rendition.id
        return decoded_luma((folder / "init.mp4").read_bytes(), (folder / f"{segment + 1}.m4s").read_bytes())

    def _original(self, segment: int, every: int) -> Pixels:
        recipe, frames = self._recipe, self._recipe.frames_of(range(segment, segment + 1))
        inputs, filters = recipe.source.from_frame(frames.start, len(frames), recipe.size)
        picked = f"{filters},framestep={every},extractplanes=y"
        raw = ffmpeg.output_of([*inputs, "-filter_complex", picked, "-f", "rawvideo", "-"])
        return np.frombuffer(raw, np.uint8).reshape(-1, *recipe.size[::-1])


def level_of(decibels: float, ladder: Sequence[float]) -> float:
    """Between the rungs' PSNRs, which are levels 1, 2, ... Below the lowest it fades, for only a hole is 0."""
    rungs = np.maximum.accumulate(ladder)
    if decibels >= rungs[0]:
        return float(np.interp(decibels, rungs, np.arange(1, len(rungs) + 1)))
    spacing = max(_LEAST_RUNG_DB, (rungs[-1] - rungs[0]) / max(1, len(rungs) - 1))
    return math.exp((decibels - rungs[0]) / spacing)
