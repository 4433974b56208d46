"""What viewers of the viewport stream got to see."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

from prediction.following.counters import share
from tile_player.viewport_stream.drawing import view_of_stream, view_of_strip
from tile_player.viewport_stream.stream import DecodedFrame
from tiled_dash.geometry.perspective import Camera
from tiled_dash.geometry.sphere import Floats, Pixels
from tiled_dash.pictures import Original, planes_of, psnr, ssim
from viewport_stream.blocks import ACROSS, share_of_view
from viewport_stream.cube import CubeMap

_MOST_KEPT = 40
_FIRST_STRIDE = 7  # frames; prime to a chunk's and a segment's length


class DisplayedFrame(NamedTuple):
    cube: CubeMap
    frame: int
    camera: Camera
    panorama: Pixels
    blocks: DecodedFrame | None

    @property
    def strip_size(self) -> tuple[int, int]:
        return ACROSS * self.cube.block, 6 * ACROSS * self.cube.block

    def rays(self) -> Floats:
        """As dense as the cube's pixels at the centre of a face, up to those of a 4K source."""
        side = min(1120, self.strip_size[0])
        return self.camera.pixel_rays((side * 6 // 5, side))

    def drawn(self, rays: Floats) -> Pixels:
        packed, slots = (planes_of(self.blocks.frame)[0], self.blocks.picture.slots) if self.blocks else (None, None)
        return view_of_stream(self.panorama, packed, slots, rays)

    def truth(self, original: Original, rays: Floats) -> Pixels:
        return view_of_strip(original((self.frame + 0.5) / self.cube.frame_rate, self.strip_size), rays)


class Display(NamedTuple):
    clock: float
    share: float | None
    """Of the view in high resolution. None if the stream's frame was not there in time."""


@dataclass
class Scores:
    displays: list[Display] = field(default_factory=list)
    levels: list[int] = field(default_factory=list)
    stalls: int = 0
    received: Counter[str] = field(default_factory=Counter)
    endings: Counter[str] = field(default_factory=Counter)
    kept: list[DisplayedFrame] = field(default_factory=list)
    """Evenly spread, and drawn only after playback, which that would disturb."""
    _stride: int = _FIRST_STRIDE

    @property
    def frames(self) -> int:
        return len(self.displays)

    def record_frame(self, shown: DisplayedFrame, clock: float) -> None:
        covered = None
        if shown.blocks:
            covered = share_of_view(shown.blocks.picture.slots, shown.camera)
            self.levels.append(shown.blocks.picture.level)
        if self.frames % self._stride == 0:
            self.kept.append(shown)
        if len(self.kept) > _MOST_KEPT:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.displays.append(Display(clock, covered))

    def _compared(self, original: Original) -> Iterator[tuple[float, float]]:
        for shown in self.kept:
            views = shown.drawn(rays := shown.rays()), shown.truth(original, rays)
            yield ssim(*views), psnr(*views)

    def summary(self, original: Original | None = None) -> dict[str, Any]:
        """`original` gives the strip of faces."""
        compared = list(self._compared(original)) if original else []
        likeness, decibels = map(fmean, zip(*compared, strict=True)) if compared else (None, None)
        shares = [each.share for each in self.displays if each.share is not None]
        return {
            "hrr": share(sum(shares), self.frames),
            "hrr_of_delivered": share(sum(shares), len(shares)),
            "missing_share": share(self.frames - len(shares), self.frames),
            "level": share(sum(self.levels), len(self.levels)),
            "ssim": likeness,
            "psnr_db": decibels,
            "stalls": self.stalls,
            "bytes": {kind: self.received[kind] for kind in ("viewport", "panorama")},
            "endings": dict(self.endings),
        }
