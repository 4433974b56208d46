"""How one eye's picture lies on the sphere, and FFmpeg's filters that make an upright equirectangular one of it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from media_prep.source.metadata.spherical import CUBEMAP, EQUIRECTANGULAR, Bounds, Pose
from tiled_dash.geometry.sphere import Bools, to_vector

Size = tuple[int, int]

EAC, FISHEYE, DUAL_FISHEYE, FLAT = "eac", "fisheye", "dual-fisheye", "flat"
UPSIDE_DOWN = Pose(roll=180)
_WIDEST_SPHERE = 16384
_MOST_CUBIC_PIXELS = 2**23  # v360's tables take 120 bytes a pixel for cubic, and 30 for linear
_MASK = (1440, 720)
_BORDER = 2  # pixels of black around a flat picture, since v360 fills all that it does not cover with its corner


class Projection(NamedTuple):
    v360: str
    title: str
    faces: Size = (1, 1)
    """Across and down."""
    degrees: float | None = None
    """That a lens usually spans."""


PROJECTIONS = {
    EQUIRECTANGULAR: Projection("equirect", "equirectangular"),
    CUBEMAP: Projection("c3x2", "a cube map of 3×2 faces", (3, 2)),
    "cubemap-6x1": Projection("c6x1", "a cube map of 6×1 faces", (6, 1)),
    "cubemap-1x6": Projection("c1x6", "a cube map of 1×6 faces", (1, 6)),
    EAC: Projection("eac", "an equi-angular cube map", (3, 2)),
    "barrel": Projection("barrel", "Facebook's barrel layout"),
    FISHEYE: Projection("fisheye", "a fisheye picture", degrees=180),
    DUAL_FISHEYE: Projection("dfisheye", "two fisheye pictures", (2, 1), degrees=180),
    FLAT: Projection("flat", "a flat picture", degrees=90),
}


class Area(NamedTuple):
    """Pixels of the picture."""

    x: int
    y: int
    width: int
    height: int

    @property
    def crop(self) -> str:
        return f"crop={self.width}:{self.height}:{self.x}:{self.y}"


@dataclass(frozen=True)
class SphereMapping:
    projection: str = EQUIRECTANGULAR
    bounds: Bounds = Bounds()
    """Of what was filmed, before the pose turns it."""
    pose: Pose = Pose()
    lens: tuple[float, float] | None = None
    """The degrees that a fisheye or flat picture spans, across and up."""
    padding: int = 0
    has_turned_poles: bool = False
    """Google's cube map has the up and down faces turned by 180° from FFmpeg's."""

    @property
    def is_partial(self) -> bool:
        return any(self.bounds)

    @property
    def is_resampled(self) -> bool:
        is_level = not (self.pose.pitch or self.pose.roll)
        return self.projection != EQUIRECTANGULAR or not (is_level or self.pose == UPSIDE_DOWN)

    def sphere_size(self, eye: Size) -> Size:
        """Of the whole equirectangular picture that keeps this one's detail."""
        across, down = PROJECTIONS[self.projection].faces
        if self.projection == EQUIRECTANGULAR:
            return self._sphere_around(eye)
        if self.lens:
            width = eye[0] / across * 360 / self.lens[0]
        elif self.projection == "barrel":
            width = eye[0] * 4 / 5
        else:
            width = 4 * (max(eye[0] / across, eye[1] / down) - 2 * self.padding)
        height = _even(min(width, _WIDEST_SPHERE // 2 if self.is_partial else _WIDEST_SPHERE) / 2)
        return 2 * height, height

    def _sphere_around(self, filmed: Size) -> Size:
        """The size of the whole, if the filmed part is to have this one."""
        if not self.is_partial:
            return filmed
        width = filmed[0] // 2 * 2 / self.bounds.width
        height = filmed[1] // 2 * 2 / self.bounds.height
        shrink = min(1.0, _WIDEST_SPHERE / max(width, height))
        return _even(width * shrink), _even(height * shrink)

    def input_size(self, eye: Size, sphere: Size) -> Size:
        """To which the picture is scaled first: v360 samples without smoothing, and takes long over large ones."""
        if self.projection == EQUIRECTANGULAR:
            return _area_of(self.bounds, sphere)[2:] if self.is_partial else sphere
        shrink = 1.0 if self.padding else min(1.0, sphere[0] / self.sphere_size(eye)[0])
        return _even(eye[0] * shrink), _even(eye[1] * shrink)

    def filters(self, eye: Size, sphere: Size) -> list[str]:
        """From a picture of the input size to the whole sphere, which is black where nothing was filmed."""
        steps = []
        if self.projection == EQUIRECTANGULAR and self.is_partial:
            x, y, *_ = _area_of(self.bounds, sphere)
            steps.append(f"pad={sphere[0]}:{sphere[1]}:{x}:{y}")
        if not self.is_resampled:
            if shift := self._shift(sphere):
                steps.append(f"scroll=hpos={1 - (shift + 0.5) / sphere[0]:.8f}")
            if self.pose == UPSIDE_DOWN:
                steps.append("hflip,vflip")
            return steps
        options = [f"input={PROJECTIONS[self.projection].v360}:output=equirect:w={sphere[0]}:h={sphere[1]}"]
        options.append("interp=cubic" if math.prod(sphere) <= _MOST_CUBIC_PIXELS else "interp=linear")
        # v360 turns the camera, and so takes a pose's turns in the opposite order.
        options.append(f"rorder=rpy:yaw={self.pose.yaw:g}:pitch={-self.pose.pitch:g}:roll={self.pose.roll:g}")
        lens = self.lens
        if lens and self.projection == FLAT:
            steps.append(f"pad=iw+{2 * _BORDER}:ih+{2 * _BORDER}:{_BORDER}:{_BORDER}")
            width, height = self.input_size(eye, sphere)
            lens = _with_border(lens[0], width), _with_border(lens[1], height)
        if lens:
            options.append(f"ih_fov={lens[0]:g}:iv_fov={lens[1]:g}")
        if self.padding:
            options.append(f"fin_pad={2 * self.padding}")
        if self.has_turned_poles:
            options.append("in_frot=002200")
        return [*steps, f"v360={':'.join(options)}"]

    def filmed(self, sphere: Size) -> Area:
        """The least area that holds all that was filmed."""
        if not self.is_partial:
            return Area(0, 0, *sphere)
        area = _area_of(self.bounds, sphere)
        if self.pose == UPSIDE_DOWN:
            return area._replace(x=sphere[0] - area.x - area.width, y=sphere[1] - area.y - area.height)
        if not (self.pose.pitch or self.pose.roll):
            x = (area.x - self._shift(sphere)) % sphere[0]
            return area._replace(x=x) if x + area.width <= sphere[0] else area._replace(x=0, width=sphere[0])
        mask = _filmed_mask(self.bounds, self.pose)
        (top, *_, bottom), (left, *_, right) = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        width, height = _MASK
        return _area_of(Bounds(top / height, 1 - (bottom + 1) / height, left / width, 1 - (right + 1) / width), sphere)

    def shows(self, area: Area, sphere: Size) -> bool:
        """Whether any of an area inside `filmed` was filmed. A turned picture may lie across the seam."""
        if not self.is_partial or self.pose == Pose():
            return True
        left, top, width, height = (round(each) for each in np.multiply(area, np.tile(np.divide(_MASK, sphere), 2)))
        return bool(_filmed_mask(self.bounds, self.pose)[top : top + height, left : left + width].any())

    def _shift(self, sphere: Size) -> int:
        """The yaw, as pixels to the left."""
        return 2 * round(self.pose.yaw / 360 * sphere[0] / 2) % sphere[0]

    def memory(self, sphere: Size) -> int:
        """The bytes of v360's tables."""
        if not self.is_resampled:
            return 0
        pixels = math.prod(sphere)
        return pixels * (120 if pixels <= _MOST_CUBIC_PIXELS else 30)


def _even(length: float) -> int:
    return max(2, 2 * round(length / 2))


def _area_of(bounds: Bounds, sphere: Size) -> Area:
    width = min(sphere[0], _even(bounds.width * sphere[0]))
    height = min(sphere[1], _even(bounds.height * sphere[1]))
    x = 2 * round(bounds.left * sphere[0] / 2)
    y = 2 * round(bounds.top * sphere[1] / 2)
    return Area(min(x, sphere[0] - width), min(y, sphere[1] - height), width, height)


def _with_border(degrees: float, pixels: int) -> float:
    return 2 * math.degrees(math.atan(math.tan(math.radians(degrees / 2)) * (1 + 2 * _BORDER / pixels)))


@lru_cache(maxsize=2)
def _filmed_mask(bounds: Bounds, pose: Pose) -> Bools:
    """[row, column] of the turned sphere."""
    across, down = ((np.arange(count) + 0.5) / count for count in _MASK)
    forward_to_back = np.array([1, 1, -1])
    world = to_vector(*np.meshgrid(across * 360 - 180, 90 - down * 180)) * forward_to_back
    right, up, forward = np.moveaxis(world @ pose.matrix * forward_to_back, -1, 0)
    x = np.arctan2(right, forward) / (2 * np.pi) + 0.5
    y = np.arccos(np.clip(up, -1, 1)) / np.pi
    mask: Bools = (bounds.left <= x) & (x <= 1 - bounds.right) & (bounds.top <= y) & (y <= 1 - bounds.bottom)
    return mask
