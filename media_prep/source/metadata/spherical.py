"""Google's Spherical Video metadata, versions 1 and 2, apart from the container that holds it."""

import html
import math
import re
import struct
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from tiled_dash.geometry.sphere import Floats

EQUIRECTANGULAR, HALF_EQUIRECTANGULAR, CUBEMAP = "equirectangular", "half-equirectangular", "cubemap"
_ROUNDING = 1e-3  # of the sphere; bounds this close to its edge are the edge
_V1_STEREO = {"none": "mono", "side-by-side": "left-right", "over-under": "top-bottom"}


class Bounds(NamedTuple):
    """The share of the whole equirectangular picture that is cut off at each side."""

    top: float = 0.0
    bottom: float = 0.0
    left: float = 0.0
    right: float = 0.0

    @classmethod
    def checked(cls, top: float, bottom: float, left: float, right: float) -> "Bounds":
        sides = top, bottom, left, right
        if min(sides) < -0.01 or max(top + bottom, left + right) > 0.99:
            raise ValueError("its bounds do not lie on the sphere")
        return cls(*(0.0 if side < _ROUNDING else round(side, 6) for side in sides))

    @classmethod
    def centred(cls, degrees_across: float, degrees_up: float) -> "Bounds":
        across = (1 - degrees_across / 360) / 2
        up = max(0.0, 1 - degrees_up / 180) / 2
        return cls.checked(up, up, across, across)

    @property
    def width(self) -> float:
        return 1 - self.left - self.right

    @property
    def height(self) -> float:
        return 1 - self.top - self.bottom


class Pose(NamedTuple):
    """Degrees, as version 2 has them: yaw moves the picture's centre left, pitch moves it up, roll is anticlockwise."""

    yaw: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0

    @classmethod
    def facing(cls, heading: float, pitch: float, roll: float) -> "Pose":
        """The pose that brings version 1's initial view to the front."""
        matrix = cls(-heading, pitch, -roll).matrix.T
        if abs(matrix[1, 2]) > 1 - 1e-9:  # straight up or down, where yaw and roll are one
            yaw_angle, roll_angle = math.atan2(-matrix[2, 0], matrix[0, 0]), 0.0
        else:
            yaw_angle = math.atan2(matrix[0, 2], matrix[2, 2])
            roll_angle = math.atan2(matrix[1, 0], matrix[1, 1])
        angles = yaw_angle, math.asin(np.clip(-matrix[1, 2], -1, 1)), roll_angle
        return cls.checked(*map(math.degrees, angles))

    @classmethod
    def checked(cls, yaw: float, pitch: float, roll: float) -> "Pose":
        if not all(map(math.isfinite, (yaw, pitch, roll))):
            raise ValueError("its pose is not a number")
        return cls(*(round(180 - (180 - round(angle, 3)) % 360, 3) for angle in (yaw, pitch, roll)))

    @property
    def matrix(self) -> Floats:
        """From a direction in the picture to one in the world. The axes are right, up and back."""
        cos_y, cos_p, cos_r = np.cos(np.radians(self))
        sin_y, sin_p, sin_r = np.sin(np.radians(self))
        yaw = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]])
        pitch = np.array([[1, 0, 0], [0, cos_p, -sin_p], [0, sin_p, cos_p]])
        roll = np.array([[cos_r, -sin_r, 0], [sin_r, cos_r, 0], [0, 0, 1]])
        rotation: Floats = yaw @ pitch @ roll
        return rotation


@dataclass(frozen=True)
class Spherical:
    """None is what the file leaves unsaid."""

    projection: str | None = None
    stereo: str | None = None
    bounds: Bounds | None = None
    pose: Pose | None = None
    padding: int | None = None
    """Pixels at each edge of a cube's face."""
    is_initial_view: bool | None = None
    """Whether the pose only says where to look first, so that the sound belongs to the unturned picture."""
    fault: str | None = None
    """Why the rest cannot be trusted."""

    def over(self, weaker: "Spherical") -> "Spherical":
        own, other = vars(self), vars(weaker)
        if self.projection:  # bounds and pose belong to the projection that they came with
            other = vars(Spherical(stereo=weaker.stereo))
        names = (field.name for field in fields(self))
        return Spherical(**{name: other[name] if own[name] is None else own[name] for name in names})


def read_v2(kind: bytes, content: bytes, pose: tuple[float, float, float]) -> Spherical:
    """From the type and content of a projection's box. Matroska holds the same bytes."""
    try:
        turned = Pose.checked(*pose)
        if kind == b"equi":
            sides = struct.unpack_from(">4x4I", content or bytes(20))
            return Spherical(EQUIRECTANGULAR, bounds=Bounds.checked(*(side / 2**32 for side in sides)), pose=turned)
        if kind == b"cbmp":
            layout, padding = struct.unpack_from(">4x2I", content or bytes(12))
            return Spherical(f"cube map of layout {layout}" if layout else CUBEMAP, pose=turned, padding=padding)
    except struct.error:
        return Spherical(fault="its projection is cut short")
    except ValueError as error:
        return Spherical(fault=str(error))
    return Spherical("mesh" if kind in (b"mshp", b"ytmp") else "unknown", pose=turned)


def read_v1(xml: bytes, frame: tuple[int, int]) -> Spherical:
    """Not by an XML parser: cameras and shell commands leave out the namespaces, or pad the text with zeros."""
    found = re.findall(r"[<\s:](\w{1,40})(?:>|=[\"'])([^<>\"']+)", xml[: 2**16].decode(errors="replace"))
    stated = {name: html.unescape(value).strip().lower() for name, value in found if value.strip()}
    if stated.get("Spherical", "true") not in ("true", "1") or not {"Spherical", "ProjectionType"} & set(stated):
        return Spherical()
    stereo = stated.get("StereoMode")
    stereo = _V1_STEREO.get(stereo or "", stereo)
    if stated.get("Stitched") in ("false", "0"):
        return Spherical("unstitched", stereo)
    eye = frame[0] / (2 if stereo == "left-right" else 1), frame[1] / (2 if stereo == "top-bottom" else 1)
    try:
        left, right = _v1_margins(stated, "Width", "Left", eye[0])
        top, bottom = _v1_margins(stated, "Height", "Top", eye[1])
        view = (_number(stated, f"InitialView{name}Degrees", 0) for name in ("Heading", "Pitch", "Roll"))
        bounds, pose = Bounds.checked(top, bottom, left, right), Pose.facing(*view)
    except ValueError as error:
        return Spherical(stereo=stereo, fault=str(error))
    projection = stated.get("ProjectionType", EQUIRECTANGULAR).replace("_", "-")[:40]
    return Spherical(projection, stereo, bounds, pose, is_initial_view=True)


def _v1_margins(stated: dict[str, str], side: str, start: str, eye: float) -> tuple[float, float]:
    whole = _number(stated, f"FullPano{side}Pixels", 0)
    before = _number(stated, f"CroppedArea{start}Pixels", 0)
    # A size of the whole alone is no crop: it stays in a file that has been scaled since.
    kept = _number(stated, f"CroppedAreaImage{side}Pixels", 0) or (eye if before else whole)
    if kept >= whole or whole <= 0:
        return 0.0, 0.0
    return before / whole, 1 - (before + kept) / whole


def _number(stated: dict[str, str], name: str, usual: float) -> float:
    if not re.fullmatch(r"[+-]?\d{1,9}([.,]\d*)?", text := stated.get(name, str(usual))):
        raise ValueError(f"its {name} is not a number")
    return float(text.replace(",", "."))
