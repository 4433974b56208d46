"""Line charts as SVG, for pages that load nothing."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import pairwise
from typing import NamedTuple, TypeAlias

Point: TypeAlias = tuple[float, float]

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 680, 380, 62, 130, 14, 48
_LETTER_WIDTH, _LINE_HEIGHT = 6.8, 14
_LABEL_STYLE = 'font-size="12" stroke="#fff" stroke-width="3" paint-order="stroke"'
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#777777")


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    percent: bool = False

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 6
        power = 10 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        return [number * step for number in range(math.ceil(self.low / step - 1e-9), int(self.high / step + 1e-9) + 1)]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def label(self, value: float) -> str:
        return f"{value * 100:.4g}%" if self.percent else f"{value:.4g}"


class _Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def overlap(self, other: "_Box") -> float:
        across = min(self.right, other.right) - max(self.left, other.left)
        return max(0, across) * max(0, min(self.bottom, other.bottom) - max(self.top, other.top))


def chart(
    series: Mapping[str, Sequence[Point]], across: Axis, up: Axis, labels: Mapping[str, Sequence[str]] | None = None
) -> str:
    """`labels` has, for some of the series, words to stand beside each point."""
    right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def place(x: float, y: float) -> tuple[float, float]:
        return round(_LEFT + across.share(x) * (right - _LEFT), 1), round(bottom - up.share(y) * (bottom - _TOP), 1)

    def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "", colour: str = "#222") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}" {more}>{escape(words)}</text>'

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" rx="8" fill="#fff"/>']
    for tick in across.ticks():
        x, _ = place(tick, up.low)
        parts += [f'<path d="M{x} {_TOP}V{bottom}" stroke="#e4e4e4"/>', text(x, bottom + 17, across.label(tick))]
    for tick in up.ticks():
        _, y = place(across.low, tick)
        parts += [f'<path d="M{_LEFT} {y}H{right}" stroke="#e4e4e4"/>', text(_LEFT - 7, y + 4, up.label(tick), "end")]
    parts.append(text((_LEFT + right) / 2, _HEIGHT - 9, across.title))
    parts.append(text(-(_TOP + bottom) / 2, 16, up.title, more='transform="rotate(-90)"'))
    written: list[str] = []
    taken = [box for points in series.values() for box in _boxes_along([place(*point) for point in points])]
    for number, (name, points) in enumerate(series.items()):
        colour, row = _COLOURS[number % len(_COLOURS)], _TOP + 12 + 20 * number
        line = " ".join("{},{}".format(*place(*point)) for point in points)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        for point in points:
            tip = escape(f"{name}: {across.label(point[0])}, {up.label(point[1])}")
            x, y = place(*point)
            parts.append(f'<circle cx="{x}" cy="{y}" r="4" fill="{colour}"><title>{tip}</title></circle>')
        for point, words in zip(points, (labels or {}).get(name, ()), strict=False):
            taken.append(box := _room_for(words, *place(*point), taken))
            x, anchor = (box.left, "start") if box.left > place(*point)[0] else (round(box.right, 1), "end")
            written.append(text(x, box.bottom - 3, words, anchor, _LABEL_STYLE, colour))
        parts.append(f'<circle cx="{right + 16}" cy="{row - 4}" r="4" fill="{colour}"/>')
        parts.append(text(right + 26, row, name, "start"))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" '
        f'font-size="13" role="img" aria-label="{escape(up.title)} against {escape(across.title)}">'
        f"{''.join(parts + written)}</svg>"
    )


def _boxes_along(points: Sequence[Point]) -> list[_Box]:
    """What a series' dots and lines cover."""
    boxes = [_Box(x - 5, y - 5, x + 5, y + 5) for x, y in points]
    for start, end in pairwise(points):
        steps = math.ceil(math.dist(start, end) / 4)
        for step in range(steps):
            x, y = (near + (far - near) * step / steps for near, far in zip(start, end, strict=True))
            boxes.append(_Box(x - 1, y - 1, x + 1, y + 1))
    return boxes


def _room_for(words: str, x: float, y: float, taken: Sequence[_Box]) -> _Box:
    """Near its point, even across a line, but not over a dot or other words."""
    width = len(words) * _LETTER_WIDTH
    tops = [y + step * _LINE_HEIGHT / 4 for step in range(40, -44, -1)]
    places = [
        _Box(round(left, 1), round(top, 1), left + width, round(top + _LINE_HEIGHT, 1))
        for top in tops
        for left in (x + 7, x - 7 - width)
        if _LEFT <= left <= _WIDTH - _RIGHT - width and 0 <= top <= _HEIGHT - _BOTTOM - _LINE_HEIGHT
    ]
    return min(places, key=lambda place: sum(map(place.overlap, taken)) + 2 * abs(place.top + _LINE_HEIGHT / 2 - y))
