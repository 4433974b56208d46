"""A short 360° scene: balloons that drift over a tiled plain, before a range of hills."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont

from media_prep import ffmpeg
from media_prep.progress import Progress
from tiled_dash.geometry.sphere import Floats, to_vector, wrap_yaw
from tracking_data.object_tracks import ObjectTrack

SECONDS, RATE, WIDTH, HEIGHT = 24, 24, 1920, 960
_YAW = (np.arange(WIDTH, dtype=np.float32) + 0.5) * 360 / WIDTH - 180
_PITCH = 90 - (np.arange(HEIGHT, dtype=np.float32)[:, None] + 0.5) * 180 / HEIGHT
_SUN = to_vector(-40, 45)


class Balloon(NamedTuple):
    name: str
    colour: tuple[int, int, int]
    yaw: float
    speed: float
    """Degrees a second."""
    pitch: float
    radius: float

    def at(self, time: ArrayLike) -> tuple[Floats, Floats]:
        seconds = np.asarray(time, dtype=float)
        return wrap_yaw(self.yaw + self.speed * seconds), self.pitch + 7 * np.sin(seconds / 2 + self.yaw)


BALLOONS = (
    Balloon("red", (232, 72, 60), -15, 15, 14, 9),
    Balloon("yellow", (250, 200, 50), 35, -11, 24, 7),
    Balloon("violet", (150, 100, 230), 150, 7, 10, 8),
)


def object_tracks() -> list[ObjectTrack]:
    time = np.arange(0, SECONDS, 0.25)
    return [
        ObjectTrack(
            each.name, "balloon", time, np.stack([*each.at(time), *np.full((2, len(time)), 2 * each.radius)], 1)
        )
        for each in BALLOONS
    ]


def render(path: Path, progress: Progress) -> None:
    backdrop, directions = _backdrop(), to_vector(_YAW, _PITCH)
    arguments = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{WIDTH}x{HEIGHT}", "-r", str(RATE), "-i", "-"]
    arguments += ["-f", "lavfi", "-i", f"anoisesrc=d={SECONDS}:color=brown:amplitude=0.05:seed=1"]
    arguments += ["-vf", "scale=out_color_matrix=bt709", "-pix_fmt", "yuv420p", "-preset", "ultrafast", "-crf", "12"]
    with (
        progress("Rendering a scene", SECONDS * RATE) as advance,
        ffmpeg.running([*arguments, f"file:{path}"], stdin=subprocess.PIPE) as run,
    ):
        assert run.child.stdin
        try:
            for frame in range(SECONDS * RATE):
                picture = backdrop.copy()
                for balloon in BALLOONS:
                    _draw_balloon(picture, directions, balloon, frame / RATE)
                run.child.stdin.write(picture.data)
                advance(1)
            run.child.stdin.close()
        except BrokenPipeError:
            run.check()


def _backdrop() -> NDArray[np.uint8]:
    height = np.clip(_PITCH / 70, 0, 1)[..., None] ** 0.6
    picture = np.broadcast_to((1 - height) * (214, 230, 242) + height * (52, 112, 200), (HEIGHT, WIDTH, 3)).copy()
    glow = np.clip(to_vector(_YAW, _PITCH) @ _SUN, 0, 1)[..., None]
    picture += 40 * glow**30 + 255 * glow**900
    turn = np.radians(_YAW)
    grain = np.random.default_rng(1).normal(0, 5, (HEIGHT // 2, WIDTH // 2, 1))
    grain = grain.repeat(2, axis=0).repeat(2, axis=1)
    for number, colour in enumerate([(140, 160, 190), (96, 130, 140), (66, 106, 88)]):
        ridge = sum(np.sin(waves * turn + 2.1 * number * waves) * 5 / waves**0.9 for waves in (2, 5, 11, 23, 47))
        picture = np.where((9 - 3 * number + ridge * (1 - number / 4) > _PITCH)[..., None], colour + grain, picture)
    distance = 1 / np.tan(np.radians(np.maximum(0.2, -_PITCH)))
    dark = (np.floor(2 * distance * np.sin(turn)) + np.floor(2 * distance * np.cos(turn))) % 2 == 0
    haze = np.clip(distance / 14, 0, 1)[..., None]
    ground = np.where(dark[..., None], (176, 150, 112), (222, 204, 168)) * (1 - haze) + haze * (170, 176, 150) + grain
    image = Image.fromarray(np.where((_PITCH < 0)[..., None], ground, picture).clip(0, 255).astype(np.uint8))
    for yaw, name in ((0, "FRONT"), (90, "RIGHT"), (-90, "LEFT"), (180, "BACK"), (-180, "BACK")):
        place = ((yaw + 180) / 360 * WIDTH, HEIGHT * 0.525)
        font = ImageFont.load_default(30)
        ImageDraw.Draw(image).text(place, name, "white", font, "mm", stroke_width=2, stroke_fill="#333")
    return np.array(image)


def _draw_balloon(picture: NDArray[np.uint8], directions: Floats, balloon: Balloon, time: float) -> None:
    yaw, pitch = map(float, balloon.at(time))
    rows = np.flatnonzero(np.abs(_PITCH[:, 0] - pitch) < balloon.radius + 1)
    patch = np.ix_(rows, np.flatnonzero(np.abs(wrap_yaw(_YAW - yaw)) < 1.4 * balloon.radius))
    centre = to_vector(yaw, pitch)
    rays = directions[patch]
    radius = np.sin(np.radians(balloon.radius))
    along = rays @ centre
    depth = radius**2 - 1 + along**2
    normal = ((along - np.sqrt(np.maximum(depth, 0)))[..., None] * rays - centre) / radius
    stripe = np.sin(6 * np.arctan2(normal[..., 0], normal[..., 2]) + 2 * time)[..., None] > 0
    shaded = np.where(stripe, balloon.colour, (250, 246, 238)) * (0.74 + 0.26 * normal @ _SUN)[..., None]
    cover = np.clip(depth / radius**2 * 25, 0, 1)[..., None]
    picture[patch] = (cover * shaded + (1 - cover) * picture[patch]).clip(0, 255)
