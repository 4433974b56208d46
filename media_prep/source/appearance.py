"""What the pictures themselves tell of a source's layout, where its metadata is silent."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from media_prep import ffmpeg
from tiled_dash.geometry.sphere import Floats

Sample: TypeAlias = Floats
"""[row, column] of a frame's brightness, squeezed into a square."""

_SIDE = 384  # divides into two eyes, and each into a cube's faces
SAMPLING = f"trim=end_frame=1,scale={_SIDE}:{_SIDE}:flags=area,format=gray"

_BLANK = 4.0  # the deviation, in levels of 255, of a frame that tells nothing
_PATCH = 48  # pixels a side, within which the two eyes differ by one shift
_MOST_PARALLAX = 12  # pixels
_ALIKE = 0.6  # the correlation of patches. Filmed eyes have over 0.8, and the halves of a mono picture 0.1
_BLACK = 14
_CUT = 3.0  # a seam counts as broken where the step across it is this many times those beside it
_ROW_CUT = 2.5  # the same across the middle, where filmed spheres have 1, and cube maps 3 to 5


def read_sample(raw: bytes) -> list[Sample]:
    """Empty if it is blank or missing."""
    if len(raw) < _SIDE**2:
        return []
    sample = np.frombuffer(raw, np.uint8, _SIDE**2).reshape(_SIDE, _SIDE).astype(np.float32)
    return [sample] if sample.std() > _BLANK else []


def sampled(path: Path, graph: str, times: Sequence[float]) -> list[Sample]:
    """The key frames at or before these times. In a file without an index a seek may find none: then the first."""
    samples = []
    for time in times:
        samples += _first_frame(path, graph, ["-noaccurate_seek", "-ss", f"{time:.3f}"])
    return samples or _first_frame(path, graph, [])


def _first_frame(path: Path, graph: str, seek: Sequence[str]) -> list[Sample]:
    output = ["-filter_complex", f"{graph},setpts=0", "-frames:v", "1", "-f", "rawvideo", "-"]
    with suppress(ffmpeg.FfmpegError):  # damage is reported by the encoding
        return read_sample(ffmpeg.output_of(["-threads", "1", *seek, *ffmpeg.reading(path), *output]))
    return []


def left_eye(sample: Sample, stereo: str) -> Sample:
    if stereo == "mono":
        return sample
    halves = np.split(sample, 2, axis=int("left" in stereo))
    return halves[stereo in ("bottom-top", "right-left")]


def stereo_packing(samples: Sequence[Sample], *, within_circles: bool = False) -> str | None:
    """`top-bottom` or `left-right`, if the two halves show the same."""
    if not samples:
        return None
    inner = np.s_[2 * _PATCH : -2 * _PATCH, _PATCH:-_PATCH] if within_circles else np.s_[:, :]
    likeness = {"top-bottom": 0.0, "left-right": 0.0}
    for sample in samples:
        likeness["left-right"] += _likeness(*(half[inner] for half in np.hsplit(sample, 2))) / len(samples)
        likeness["top-bottom"] += 0 if within_circles else _likeness(*np.vsplit(sample, 2)) / len(samples)
    best = max(likeness, key=lambda name: likeness[name])
    return best if likeness[best] > _ALIKE else None


def _likeness(one: Sample, other: Sample) -> float:
    """Of detail that varies both ways: a horizon or upright bars are alike in the halves of any picture."""
    one, other = (_detail(each) for each in (one, other))
    shifts = np.arange(-_MOST_PARALLAX, _MOST_PARALLAX + 1)
    moved = np.stack([np.roll(other, shift, axis=1) for shift in shifts])
    energies = _patch_sums(one**2), _patch_sums(moved**2)
    correlation = (_patch_sums(one * moved) / np.sqrt(energies[0] * energies[1] + 1)).max(axis=0)
    weights = np.sqrt(energies[0] + energies[1][_MOST_PARALLAX])
    return float((correlation * weights).sum() / (weights.sum() + 1))


def _detail(half: Sample) -> Floats:
    smooth = np.lib.stride_tricks.sliding_window_view(np.pad(half, 1, mode="edge"), (3, 3)).mean(axis=(2, 3))
    across = np.roll(smooth, 3, axis=1) - smooth
    detail: Floats = np.roll(across, 3, axis=0) - across
    detail[:3] = detail[:, :3] = 0
    return detail


def _patch_sums(values: Floats) -> Floats:
    *more, rows, columns = values.shape
    sums: Floats = values.reshape(*more, rows // _PATCH, _PATCH, columns // _PATCH, _PATCH).sum(axis=(-3, -1))
    return sums


def lens_circles(samples: Sequence[Sample]) -> int:
    """1 or 2, if the picture is so many circles side by side on black. Else 0."""
    if not samples:
        return 0
    picture = np.max(samples, axis=0)
    for count in (2, 1):
        if all(_is_circle(part) for part in np.split(picture, count, axis=1)):
            return count
    return 0


def _is_circle(part: Sample) -> bool:
    down, across = (np.linspace(-1, 1, length) for length in part.shape)
    radius, is_lit = np.hypot(down[:, None], across[None]), part > _BLACK
    # A little less than the corners, which are black in a letterboxed picture too.
    beside = (np.abs(down[:, None]) < 0.7) & (radius > 1.12)
    is_dark_outside = max(is_lit[radius > 1.2].mean(), is_lit[beside].mean()) < 0.03
    return bool(is_dark_outside and is_lit[(radius > 0.8) & (radius < 0.95)].mean() > 0.4)


def is_sphere(samples: Sequence[Sample]) -> bool | None:
    """Whether the left edge goes on from the right, and each pole's row is one point. None if nothing tells."""
    if not samples:
        return None
    picture = np.stack(samples)
    seam = _step(np.roll(picture, 4, axis=2)[:, :, :8].swapaxes(1, 2))
    poles = max(picture[:, row].std(axis=1).mean() for row in (0, -1))
    middle = picture[:, picture.shape[1] // 4 : -picture.shape[1] // 4].std(axis=2).mean()
    if seam > _CUT or poles > max(2.0, 0.6 * middle):
        return False
    # A plain border, as slides have, meets itself too.
    return True if picture[:, :, 0].std(axis=1).max() > _BLANK else None


def has_two_rows(samples: Sequence[Sample]) -> bool:
    """Whether a cut runs across the middle, as between the rows of a cube map's faces."""
    middle = len(samples[0]) // 2
    return _step(np.stack(samples)[:, middle - 4 : middle + 4]) > _ROW_CUT


def _step(strip: Floats) -> float:
    """[sample, line, pixel]: the difference of the two middle lines, as a multiple of that of other neighbours."""
    steps = np.abs(np.diff(strip, axis=1)).mean(axis=(0, 2))
    return float(steps[len(steps) // 2] / (np.median(steps) + 1))


def has_turned_poles(samples: Sequence[Sample], stereo: str, margin: float) -> bool | None:
    """Whether the top of a 3×2 cube map's up face is to the front. Writers differ, so its edges must tell.

    `margin` is the padding, as a share of a face.
    """
    errors = np.ones(2)
    for sample in samples:
        faces = [face for row in np.split(left_eye(sample, stereo), 2) for face in np.split(row, 3, axis=1)]
        down_by, across_by = (round(margin * length) for length in faces[0].shape)
        _, _, up, down, front, back = (
            face[down_by : -down_by or None, across_by : -across_by or None] for face in faces
        )
        for turned in (0, 1):
            top, bottom = np.rot90(up, 2 * turned), np.rot90(down, 2 * turned)
            seams = top[-1] - front[0], top[0, ::-1] - back[0], bottom[0] - front[-1], bottom[-1, ::-1] - back[-1]
            errors[turned] += np.abs(seams).mean()
    return None if errors.max() < 1.3 * errors.min() else bool(errors.argmin())
