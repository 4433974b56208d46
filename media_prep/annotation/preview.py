"""A frame with the tiles and the objects' tracks drawn on it."""

import io
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from media_prep.source.video import Source
from tiled_dash.geometry.layout import Layout
from tiled_dash.video import TiledVideo
from tracking_data.object_tracks import ObjectTrack

SIZE = (1600, 800)
_COLOURS = ("#ffd400", "#00e0ff", "#ff5fa2", "#7dff5a", "#ff9d2e", "#c39bff")
_TRAIL_SECONDS = 5


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise ViewaheadError(f"the preview {path} must end in .png or .jpg")
    if path.is_dir():
        raise ViewaheadError(f"the preview {path} is a folder")
    return "PNG" if path.suffix.lower() == ".png" else "JPEG"


def frame_at(source: Source | None, seconds: float) -> Image.Image:
    """Plain grey where there is no source."""
    if source:
        with closing(source.pictures(1, SIZE, seconds)) as pictures:
            for picture in pictures:
                return Image.fromarray(picture)
    return Image.new("RGB", SIZE, "#30343a")


def draw_tiles(picture: Image.Image, layout: Layout) -> None:
    draw, (width, height) = ImageDraw.Draw(picture), picture.size
    for number, outline in enumerate(layout.outlines):
        for turn in (-1, 0, 1):  # a tile across the seam shows on both sides
            corners = np.add(outline, (turn, 0)) * (width, height)
            draw.polygon(corners.ravel().tolist(), outline="white")
            _label(draw, corners[0, 0] + 5, corners[0, 1] + 3, str(number), "white")


def write_preview(path: Path, source: Source | None, video: TiledVideo, tracks: Sequence[ObjectTrack]) -> None:
    """It shows the moment with most objects."""
    moments = np.unique(np.concatenate([[0.0], *(track.time for track in tracks)]))
    moments = moments[moments < video.tiled_periods[-1].time_of(video.segment_indices.stop)]
    present = sum(((track.time[0] <= moments) & (moments <= track.time[-1]) for track in tracks), 0 * moments)
    moment = float(moments[present.argmax()])
    picture = frame_at(source, moment)
    draw_tiles(picture, next(each for each in reversed(video.tiled_periods) if each.start <= moment).layout)
    draw = ImageDraw.Draw(picture)
    for number, track in enumerate(tracks):
        if track.time[0] <= moment <= track.time[-1]:
            _draw_track(draw, track, moment, _COLOURS[number % len(_COLOURS)])
    _label(draw, SIZE[0] - 80, SIZE[1] - 26, f"{moment:.1f} s", "white")
    picture.save(content := io.BytesIO(), picture_format(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())


def _draw_track(draw: ImageDraw.ImageDraw, track: ObjectTrack, moment: float, colour: str) -> None:
    scale = SIZE[0] / 360
    centres = np.stack([track.boxes[:, 0] + 180, 90 - track.boxes[:, 1]], axis=1) * scale
    for start, end in pairwise(centres[np.abs(track.time - moment) <= _TRAIL_SECONDS].tolist()):
        if abs(start[0] - end[0]) < SIZE[0] / 2:
            draw.line([*start, *end], colour, 2)
    nearest = np.abs(track.time - moment).argmin()
    x, y = centres[nearest]
    half_width, half_height = track.boxes[nearest, 2:] * scale / 2
    for shifted in (x - SIZE[0], x, x + SIZE[0]):  # a box across the seam shows on both sides
        draw.rectangle((shifted - half_width, y - half_height, shifted + half_width, y + half_height), None, colour, 2)
        _label(draw, shifted - half_width, y - half_height - 20, f"{track.label} {track.name}".strip()[:40], colour)


def _label(draw: ImageDraw.ImageDraw, x: float, y: float, text: str, colour: str) -> None:
    draw.text((x, y), text, colour, ImageFont.load_default(16), stroke_width=2, stroke_fill="black")
