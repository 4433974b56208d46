"""Players and videos drawn by chance, over everything in which real ones differ."""

import random
from typing import NamedTuple

from prediction.offline.reference_video import TILE_BYTES, reference_manifest
from prediction.offline.simulator import SimulatedVideo, Visit
from prediction.offline.workloads import scripted_visit
from prediction.players.request_schedule import PLAYERS, RequestSchedule
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import FieldOfView
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.reading import read_video

_SEGMENT_SECONDS = (0.5, 1, 1, 2, 4)
_BUFFER_SECONDS = (0, 0, 2, 4, 10)
_GRIDS = ((3, 3), (4, 2), (4, 3), (5, 5), (6, 4), (8, 4))
_VIEWS = (FieldOfView(100, 90), FieldOfView(90, 90), FieldOfView(110, 100), FieldOfView(85, 60))
_LADDERS = ((4_700, 33_000), TILE_BYTES, TILE_BYTES, (3_000, 6_000, 12_000, 24_000, 48_000))
_SESSION_SEGMENTS = (4, 8, 15, 30)


class GeneratedPlayer(NamedTuple):
    player: str
    """Whose habits it has, but for the buffer."""
    segment_seconds: float
    buffer_segments: int
    grid: tuple[int, int]
    fov: FieldOfView
    sizes: tuple[int, ...]
    segments: int
    """That it asks for before it leaves. The video goes on."""

    @classmethod
    def draw(cls, seed: int) -> "GeneratedPlayer":
        choose = random.Random(seed).choice
        player, length = choose(list(PLAYERS)), choose(_SEGMENT_SECONDS)
        buffer = max(PLAYERS[player].buffer, round(choose(_BUFFER_SECONDS) / length))
        return cls(player, length, buffer, choose(_GRIDS), choose(_VIEWS), choose(_LADDERS), choose(_SESSION_SEGMENTS))

    def visit(self, trace: HeadTrace) -> Visit:
        """Of a viewer who finds the cache cold."""
        seconds = self.segments * self.segment_seconds
        manifest = reference_manifest(2 * seconds + 60, Layout.grid(*self.grid), self.segment_seconds, self.sizes)
        video = SimulatedVideo(read_video(manifest, "http://origin.invalid/manifest.mpd"))
        habits = PLAYERS[self.player]._replace(buffer=self.buffer_segments)
        return scripted_visit(video, RequestSchedule(trace, habits, self.fov, seconds))
