"""Which quality a player takes for a tile in view, beside the view or hidden, learned from its own requests."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from prediction.following.segment_requests import Zones
from prediction.following.tile_layer import TileLayer

_RETURNING = 0.3  # a level that the player has left counts as this much of a switch back to it
_PRIOR_SEGMENTS, _SEGMENTS_POOLED = 30, 200  # what other viewers count for, and how many of their segments are kept
_STEADY_SEGMENTS = 2  # assumed to have passed without a switch, so that one switch does not make a habit
_STARTING_HIGH = 0.5  # the chance that a player which began with every tile sharp goes on so


class SwitchingRates:
    """How often the node's viewers change the quality of their view. Their links are alike, so it is a first guess."""

    def __init__(self) -> None:
        self._moves: dict[tuple[int, int], list[float]] = {}

    def note(self, before: int, after: int, qualities: int) -> None:
        moves = self._moves.setdefault((before, qualities), [0.0] * qualities)
        moves[:] = [count * (1 - 1 / _SEGMENTS_POOLED) for count in moves]
        moves[after] += 1

    def prior(self, quality: int, qualities: int) -> list[float]:
        """Moves from this quality to each, as if the viewer had been seen to make them."""
        moves = self._moves.get((quality, qualities), [0.0] * qualities)
        weight = _PRIOR_SEGMENTS / (sum(moves) + 2 * _PRIOR_SEGMENTS)
        return [count * weight for count in moves]


class QualityPolicy:
    """Odds are by quality. They add up to nothing for a zone that the player leaves out."""

    def __init__(self, layer: TileLayer, switching: SwitchingRates) -> None:
        self._layer, self._switching = layer, switching
        history = [
            (segment_index, layer.zones(layer.segments[segment_index])) for segment_index in sorted(layer.segments)
        ]
        # How a player starts is no habit of its.
        first_telling = next((at for at, (_, zones) in enumerate(history) if not zones.uniform), 0)
        self._history = history[first_telling:]
        self._odds: dict[tuple[int, int], list[list[float]]] = {}

    def report_switch(self) -> None:
        """Tells the node's rates of the newest segment, once."""
        newest, qualities = self._layer.newest, self._layer.newest.period.qualities
        levels = [zones.view_quality for _, zones in self._history[-2:]]
        known = [level for level in levels if level is not None and level < qualities]
        if len(known) == 2 and not newest.switch_reported:
            newest.switch_reported = True
            self._switching.note(known[0], known[1], qualities)

    def odds(self, segment_index: int, qualities: int) -> list[list[float]]:
        """For the background, the ring and the view of this segment."""
        segment_index = min(segment_index, self._layer.newest.segment_index + 1)
        if (odds := self._odds.get((segment_index, qualities))) is None:
            odds = self._odds[segment_index, qualities] = self._work_out(segment_index, qualities)
        return odds

    def _work_out(self, segment_index: int, qualities: int) -> list[list[float]]:
        earlier = [zones for own, zones in self._history if own < segment_index]
        shown = next((zones for own, zones in self._history if own == segment_index), Zones(None, None, None))
        # Where a segment has no ring, the tiles of the usual one are background.
        rings = [each.background_quality if each.ring_quality is None else each.ring_quality for each in earlier]
        background = _odds_of(shown.background_quality, [each.background_quality for each in earlier], qualities)
        if len(earlier) == 1 and earlier[0].uniform and shown.background_quality is None:
            background = [_STARTING_HIGH * each for each in background]
            background[0] += 1 - _STARTING_HIGH
        return [
            [0.0] * qualities if self._layer.skips_hidden else background,
            _odds_of(shown.ring_quality, rings, qualities),
            _odds_of(shown.view_quality, [each.view_quality for each in earlier], qualities, self._switching),
        ]


def certain_odds(quality: int, qualities: int) -> list[float]:
    return [float(each == min(quality, qualities - 1)) for each in range(qualities)]


def _odds_of(
    shown: int | None, earlier: Sequence[int | None], qualities: int, rates: SwitchingRates | None = None
) -> list[float]:
    """The last level, hedged with each other one by how readily this player has switched to it."""
    if shown is not None:
        return certain_odds(shown, qualities)
    levels = [min(level, qualities - 1) for level in earlier if level is not None]
    odds = [0.0] * qualities
    if not levels:
        return odds
    stays = Counter(levels)
    switches = Counter(after for before, after in pairwise(levels) if before != after)
    prior = rates.prior(levels[-1], qualities) if rates else [0.0] * qualities
    for level in set(range(qualities)) - {levels[-1]}:
        own = max(_RETURNING, switches[level]) if level in stays else 0.0
        odds[level] = (own + prior[level]) / (len(levels) - stays[level] + sum(prior) + _STEADY_SEGMENTS)
    odds[levels[-1]] = max(0.25, 1 - sum(odds))
    total = sum(odds)
    return [each / total for each in odds]
