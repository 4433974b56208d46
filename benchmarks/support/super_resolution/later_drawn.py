"""Scores whose views are drawn once playback is over. Decoding meanwhile would make the players' tiles late."""

from collections.abc import Callable
from functools import partial

from prediction.players.request_schedule import RequestSchedule
from tile_player.super_resolution.scoring import Scores
from tile_player.super_resolution.segment import Segment
from tiled_dash.pictures import Original


class LaterDrawnScores(Scores):
    def __init__(self) -> None:
        super().__init__()
        self._undrawn: list[Callable[[], None]] = []

    def note_pixels(self, segment: Segment, script: RequestSchedule, began: float, original: Original) -> None:
        self._undrawn.append(partial(super().note_pixels, segment, script, began, original))

    def draw(self) -> None:
        while self._undrawn:
            self._undrawn.pop(0)()
