"""Which slot of the packed frame each block gets.

An encoder predicts a block from where it was, and what moves into it from the blocks beside it. So a block keeps its
slot, and neighbours on the cube are neighbours in the frame. Scattered, the same blocks take a third more bytes.

The four side faces form a belt of 40×10 blocks, which is wound round the frame's 15 columns: that gives each a home
slot. Blocks of the top and bottom faces fill the slots that are left, in patches. For a view that is mostly of the top
or bottom face, that face has the home slots instead.
"""

from collections.abc import Iterator

import numpy as np

from tiled_dash.geometry.sphere import Ints, wrap_yaw
from viewport_stream.blocks import ACROSS, BLOCKS, EMPTY, SLOTS
from viewport_stream.packing import SLOT_COLUMNS, SLOT_ROWS

_FACES = np.arange(BLOCKS).reshape(6, ACROSS, ACROSS)
_RIGHT, _LEFT, _UP, _DOWN, _FRONT, _BACK = _FACES
_TOP_FACE = 2
_BELT = np.hstack([_LEFT, _FRONT, _RIGHT, _BACK])
_BELT_COLUMNS, _BELT_START_YAW = 4 * ACROSS, -135
_IN_BELT: dict[int, tuple[int, ...]] = {int(block): place for place, block in np.ndenumerate(_BELT)}
# Where the picture runs on, the same way up, from one face into the next.
_UNBROKEN = np.hstack([_BELT, _LEFT]), np.vstack([_UP, _FRONT, _DOWN])
_STEPS = (0, 1), (0, -1), (1, 0), (-1, 0)
# The share of the blocks at which a pole's face takes the home slots, and gives them back. Each change moves them all.
_POLE_FROM, _POLE_UNTIL = 0.5, 0.35
# What a free slot is worth to a block that has no home.
_HELD_IT_LAST, _BESIDE_NEIGHBOUR, _ROOM_FOR_NEIGHBOUR = 3, 2, 1


class Slots:
    def __init__(self) -> None:
        self._slot_of: dict[int, int] = {}
        self._last_held: dict[int, int] = {}
        self._yaw = 0.0
        """Counted on through whole turns, so that the belt has no seam."""
        self._at_pole = False

    def assign(self, blocks: Ints, yaw: float) -> Ints:
        """Each slot's block, for at most 150 blocks around this yaw."""
        self._yaw += float(wrap_yaw(yaw - self._yaw))
        wanted = sorted(blocks.tolist())
        held = {self._slot_of[block]: block for block in wanted if block in self._slot_of}
        self._move_home(self._homes(wanted), held)
        self._slot_of = {block: slot for slot, block in held.items()}
        waiting = set(wanted) - self._slot_of.keys()
        while waiting:
            block = min(waiting)
            _, slot = max((self._worth(block, each, held, waiting), each) for each in range(SLOTS) if each not in held)
            held[slot], self._slot_of[block] = block, slot
            waiting.remove(block)
        self._last_held |= held
        return np.array([held.get(slot, EMPTY) for slot in range(SLOTS)], np.uint16)

    def _homes(self, blocks: list[int]) -> dict[int, int]:
        polar = [block for block in blocks if block not in _IN_BELT]
        self._at_pole = len(polar) > len(blocks) * (_POLE_UNTIL if self._at_pole else _POLE_FROM)
        if self._at_pole:
            return {block: block // ACROSS % ACROSS * SLOT_COLUMNS + block % ACROSS for block in polar}
        middle = (self._yaw - _BELT_START_YAW) / 360 * _BELT_COLUMNS
        return {block: _home_in_belt(block, middle) for block in blocks if block in _IN_BELT}

    def _move_home(self, homes: dict[int, int], held: dict[int, int]) -> None:
        """Turns out any block that is not itself at home."""
        for block, home in homes.items():
            if home in held and homes.get(held[home]) == home:
                continue
            if block in self._slot_of and held.get(self._slot_of[block]) == block:
                del held[self._slot_of[block]]
            held[home] = block

    def _worth(self, block: int, slot: int, held: dict[int, int], waiting: set[int]) -> tuple[int, int]:
        points = _HELD_IT_LAST * (self._last_held.get(slot) == block)
        for beside, neighbour in _neighbours(slot, block):
            if held.get(beside) == neighbour:
                points += _BESIDE_NEIGHBOUR
            elif beside not in held and neighbour in waiting:
                points += _ROOM_FOR_NEIGHBOUR
        # A view that takes in the top face leaves the belt's lowest rows free, and the other way round.
        row = slot // SLOT_COLUMNS
        return points, row if block // ACROSS**2 == _TOP_FACE else -row


def _home_in_belt(block: int, middle: float) -> int:
    row, column = _IN_BELT[block]
    turns = round((middle - column) / _BELT_COLUMNS)
    return row * SLOT_COLUMNS + (column + turns * _BELT_COLUMNS) % SLOT_COLUMNS


def _neighbours(slot: int, block: int) -> Iterator[tuple[int, int]]:
    """Each slot beside this one, with the block that lies on that side on the cube."""
    row, column = divmod(slot, SLOT_COLUMNS)
    for down, right in _STEPS:
        in_frame = 0 <= row + down < SLOT_ROWS and 0 <= column + right < SLOT_COLUMNS
        if in_frame and (block, down, right) in _NEIGHBOURS:
            yield slot + down * SLOT_COLUMNS + right, _NEIGHBOURS[block, down, right]


_NEIGHBOURS = {
    (int(block), down, right): int(picture[row + down, column + right])
    for picture in _UNBROKEN
    for (row, column), block in np.ndenumerate(picture)
    for down, right in _STEPS
    if 0 <= row + down < picture.shape[0] and 0 <= column + right < picture.shape[1]
}
