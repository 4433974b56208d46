"""What to make of a source's pictures: by the user's word, else by its metadata, else a refusal with a remedy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from host_system.errors import ViewaheadError
from media_prep.source.metadata.spherical import CUBEMAP, EQUIRECTANGULAR, HALF_EQUIRECTANGULAR, Bounds, Pose, Spherical
from media_prep.source.metadata.streams import VideoStream
from media_prep.source.projection import DUAL_FISHEYE, EAC, FISHEYE, FLAT, PROJECTIONS, Size, SphereMapping

LEFT_EYE = {
    "mono": "crop=iw:ih:0:0",
    "top-bottom": "crop=iw:ih/2:0:0",
    "left-right": "crop=iw/2:ih:0:0",
    "bottom-top": "crop=iw:ih/2:0:ih/2",
    "right-left": "crop=iw/2:ih:iw/2:0",
}
STEREO_MODES = ("auto", *LEFT_EYE)
PROJECTION_NAMES = (EQUIRECTANGULAR, HALF_EQUIRECTANGULAR, *list(PROJECTIONS)[1:])
_MOST_PADDING = 50  # v360's limit
_DOLBY_VISION_ONLY = 5  # the profile without a base layer in HDR10, HLG or SDR
_EXPORT = "export it as equirectangular"


class Overrides(NamedTuple):
    """The user's word, which goes before the file's."""

    stereo: str = "auto"
    projection: str | None = None
    coverage: tuple[float, float | None] | None = None
    """Degrees across, and perhaps up."""
    pose: Pose | None = None
    ambisonics: bool = False


NO_OVERRIDES = Overrides()


def picture_tracks(
    name: str, streams: Sequence[VideoStream], overrides: Overrides, warn: Callable[[str], None]
) -> list[VideoStream]:
    """One, or the two halves of a camera's sphere. Smaller ones are previews."""
    best = max(streams, key=lambda each: (bool(each.spherical.projection), math.prod(each.size)))
    alike = [each for each in streams if each.size == best.size and each.program == best.program]
    width, height = best.size
    # No eye of a whole sphere has these shapes.
    halves_of = DUAL_FISHEYE if width < 1.5 * height else EAC if width > 2.5 * height else None
    if len(alike) == 2 and halves_of:
        if overrides.projection == halves_of:
            return alike
        if not (best.spherical.projection or overrides.projection or overrides.coverage or overrides.stereo != "auto"):
            kind = "strips of a cube map" if halves_of == EAC else "fisheye pictures"
            flags = f"--projection {halves_of}"
            if halves_of == DUAL_FISHEYE:
                flags += " and the lenses' --coverage"
            raise ViewaheadError(
                f"{name} has two video tracks of {width}×{height}, as a camera stores two {kind}: stitch it to "
                f"equirectangular in the camera's software, or give {flags} for a plain join"
            )
    if best.dolby_vision_profile == _DOLBY_VISION_ONLY:
        raise ViewaheadError(f"{name} is Dolby Vision profile 5, whose colours FFmpeg misreads: export it as HDR10")
    if len(streams) > 1:
        warn(f"of {len(streams)} video tracks only number {best.number + 1} is used: `ffmpeg -map` copies out another")
    return [best]


def joining(tracks: Sequence[VideoStream], projection: str | None) -> tuple[str, Size]:
    """Filters that make one frame of the tracks, and that frame's size."""
    width, height = tracks[0].size
    if len(tracks) == 1:
        return "", (width, height)
    if projection == DUAL_FISHEYE:  # v360 wants the front lens on the right
        return "xstack=inputs=2:layout=w1_0|0_0,", (2 * width, height)
    # In GoPro's outer faces the two lenses overlap, which makes each wider than it is high.
    overlap, graph = max(0, width - 3 * height) // 4 * 2, "vstack,"
    if not overlap:
        return graph, (width, 2 * height)
    outer = height // 4 * 2
    middle = width - 2 * (outer + overlap)
    graph += f"split=3[w0][w1][w2];[w0]crop={outer}:ih:0:0[x0];[w1]crop={middle}:ih:{outer + overlap}:0[x1];"
    graph += f"[w2]crop={outer}:ih:{width - outer}:0[x2];[x0][x1][x2]hstack=3,"
    return graph, (width - 2 * overlap, 2 * height)


def stereo_of(name: str, stated: Spherical, overrides: Overrides) -> str:
    stereo = (stated.stereo or "mono") if overrides.stereo == "auto" else overrides.stereo
    if stereo not in STEREO_MODES:
        raise ViewaheadError(
            f"{name} does not say that its eyes are halves of the frame (its stereo mode is {stereo[:20]!r}): "
            "if they are, give --stereo left-right or top-bottom; else unpack them with FFmpeg's stereo3d filter"
        )
    return stereo


def eye_size(frame: Size, stereo: str) -> Size:
    width, height = frame
    return width // 2 if "left" in stereo else width, height // 2 if "top" in stereo else height


def refuse_unknown_projection(name: str, stated: Spherical, overrides: Overrides) -> None:
    if overrides.projection:
        return
    if stated.fault:
        raise ViewaheadError(
            f"{name} has damaged spherical metadata: {stated.fault}. Say what it is with --projection and --coverage"
        )
    if stated.projection == "mesh":
        raise ViewaheadError(
            f"{name} has a mesh projection, which FFmpeg cannot apply: give --projection {EAC} for a download from "
            f"YouTube, --projection {FISHEYE} --stereo left-right to come near a VR180 camera's lenses, or {_EXPORT}"
        )
    if stated.projection and stated.projection not in PROJECTION_NAMES:
        raise ViewaheadError(
            f"{name} says that its projection is {stated.projection!r}: name it with --projection, or {_EXPORT}"
        )


def mapping_of(name: str, stated: Spherical, overrides: Overrides, eye: Size, pixel_aspect: float) -> SphereMapping:
    projection = overrides.projection or stated.projection or EQUIRECTANGULAR
    pose = overrides.pose or stated.pose or Pose()
    if projection != stated.projection:
        stated = Spherical()
    if projection in (EQUIRECTANGULAR, HALF_EQUIRECTANGULAR):
        bounds = stated.bounds or Bounds()
        if overrides.coverage:
            across, up = overrides.coverage
            bounds = Bounds.centred(across, up or min(180, across * eye[1] / eye[0] / pixel_aspect))
        elif projection == HALF_EQUIRECTANGULAR and not any(bounds):
            bounds = Bounds.centred(180, 180)
        return SphereMapping(EQUIRECTANGULAR, bounds, pose)
    if usual := PROJECTIONS[projection].degrees:
        aspect = eye[0] / PROJECTIONS[projection].faces[0] / eye[1] * pixel_aspect
        return _through_a_lens(SphereMapping(projection, pose=pose), *(overrides.coverage or (usual, None)), aspect)
    if overrides.coverage:
        raise ViewaheadError(f"--coverage does not go with {PROJECTIONS[projection].title}, which is a whole sphere")
    if projection == EAC and eye[1] > eye[0]:
        raise ViewaheadError(
            f"the cube's faces lie on their side in {name}, as in YouTube's 3D downloads: "
            "crop one eye and stand it upright first, with FFmpeg's crop and transpose filters"
        )
    padding = stated.padding or 0
    if padding > min(_MOST_PADDING, eye[0] // 12, eye[1] // 8):
        raise ViewaheadError(f"{name} pads its cube's faces by {padding} pixels, too many for FFmpeg: {_EXPORT}")
    return SphereMapping(projection, pose=pose, padding=padding, has_turned_poles=stated.projection == CUBEMAP)


def _through_a_lens(mapping: SphereMapping, across: float, up: float | None, aspect: float) -> SphereMapping:
    if mapping.projection == FLAT:
        if max(across, up or 0) > 170:
            raise ViewaheadError("a flat picture cannot span more than 170°: give a smaller --coverage")
        up = up or 2 * math.degrees(math.atan(math.tan(math.radians(across / 2)) / aspect))
        return replace(mapping, lens=(across, round(up, 3)), bounds=Bounds.centred(across, up))
    if mapping.projection == DUAL_FISHEYE:
        if across < 180:
            raise ViewaheadError("two lenses make a sphere only if each spans 180° or more: give a larger --coverage")
        return replace(mapping, lens=(across, up or across))
    # The lens's circle touches the nearer edges of the frame.
    circle = across
    if not up:
        across = min(360, circle * max(1, aspect))
        up = min(360, circle / min(1, aspect))
    # A lens that sees past the poles sees a little at every yaw.
    bounds = Bounds() if min(circle, up) > 180 else Bounds.centred(circle, min(circle, up))
    return replace(mapping, lens=(round(across, 3), round(up, 3)), bounds=bounds)
