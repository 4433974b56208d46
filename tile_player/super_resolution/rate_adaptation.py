"""The paper's QoE, and the greedy choice of what to download and generate, as in the browser's rate-adaptation.js."""

from typing import NamedTuple, Self

import numpy as np

from tiled_dash.geometry.sphere import Bools, Floats, Ints

SKIP = 0
# The paper's β and ξ, whose values it does not give. A hole costs as much as two levels.
MISS_WEIGHT, VARIATION_WEIGHT = 2.0, 0.5
_FLATTENING = 0.4  # came nearest to the optimum on synthetic cases


class Plan(NamedTuple):
    """An entry for each tile."""

    downloads: Ints
    generated: Bools


class Options(NamedTuple):
    """For one segment. A tile's downloads are SKIP, its ordinary levels from 1 up, and then its half-size qualities."""

    chances: Floats
    """Each tile's expected share of the view."""
    top_level: int
    sizes: Floats
    """[tile, download]: bytes. Infinite where a ladder is short."""
    plain: Floats
    """[tile, download]: the level that is shown without a model. A hole is 0."""
    rebuilt: Floats
    """[tile, download]: the level if the tile is generated."""
    work: Floats
    """Seconds that generating each tile takes."""
    bytes_left: float
    seconds_left: float
    previous: float | None
    """The mean level in the segment before."""

    @classmethod
    def ordinary(
        cls,
        chances: Floats,
        sizes: Floats,
        work: Floats,
        bytes_left: float,
        seconds_left: float,
        previous: float | None,
    ) -> Self:
        """`sizes` is [tile, quality]."""
        tiles, top_level = sizes.shape
        levels = np.tile(np.arange(top_level + 1.0), (tiles, 1))
        sizes = np.column_stack([np.zeros(tiles), sizes])
        return cls(chances, top_level, sizes, levels, levels, work, bytes_left, seconds_left, previous)

    def levels(self, plan: Plan) -> Floats:
        chosen = np.arange(len(self.chances)), plan.downloads
        return np.where(plan.generated, self.rebuilt[chosen], self.plain[chosen])

    def worth(self, plan: Plan) -> Floats:
        return qoe(self.chances, self.levels(plan), self.previous)


def qoe(shares: Floats, levels: Floats, previous: float | None) -> Floats:
    """Equation 5: the mean level, less what is missing, the spread over the view and the change since before."""
    return _from_sums(levels @ shares, levels**2 @ shares, (levels == 0) @ shares, previous)


def _from_sums(mean: Floats, squares: Floats, missing: Floats, previous: float | None) -> Floats:
    variation = np.sqrt(np.maximum(0, squares - mean**2)) + (0 if previous is None else np.abs(mean - previous))
    result: Floats = mean - MISS_WEIGHT * missing - VARIATION_WEIGHT * variation
    return result


def choose(options: Options) -> Plan:
    """Computing is first set aside for the tiles that could gain most by it, and shared anew after the downloads."""
    gains = _value(options.rebuilt, options) - _value(options.plain, options)
    could_generate = _generate(options, gains.max(axis=1))
    downloads = _download(options, np.where(could_generate[:, None], options.rebuilt, options.plain))
    return Plan(downloads, _generate(options, gains[np.arange(len(gains)), downloads]))


def _value(levels: Floats, options: Options) -> Floats:
    """For ranking. Each level adds less than the one before, which stands in for the cost of an uneven view."""
    return np.where(levels > 0, levels * (1 - _FLATTENING * levels / options.top_level), -MISS_WEIGHT)


def _generate(options: Options, gains: Floats) -> Bools:
    gain_rates = options.chances * gains / options.work
    order = np.argsort(-gain_rates, kind="stable")[: np.count_nonzero(gain_rates > 0)]
    generated = np.zeros(len(gains), bool)
    generated[order[np.cumsum(options.work[order]) <= options.seconds_left]] = True
    return generated


def _download(options: Options, levels: Floats) -> Ints:
    """Raises one tile at a time, always where a byte buys most, and stops where the QoE is highest."""
    sizes, chances = options.sizes, options.chances
    tile, below, above = _raises(chances[:, None] * _value(levels, options), sizes, options.bytes_left)
    taken, at, left = [], [SKIP] * len(sizes), options.bytes_left
    costs = sizes[tile, above] - sizes[tile, below]
    for number, (own, low, high, cost) in enumerate(
        zip(*(each.tolist() for each in (tile, below, above, costs)), strict=True)
    ):
        if cost <= left and at[own] == low:
            at[own], left = high, left - cost
            taken.append(number)
    tile, below, above = tile[taken], below[taken], above[taken]
    sums = [
        np.cumsum([chances @ term[:, SKIP], *(chances[tile] * (term[tile, above] - term[tile, below]))])
        for term in (levels, levels**2, 1.0 * (levels == 0))
    ]
    best = int(_from_sums(sums[0], sums[1], sums[2], options.previous).argmax())
    last_raises = dict(zip(tile[:best].tolist(), above[:best].tolist(), strict=True))
    return np.array([last_raises.get(own, SKIP) for own in range(len(sizes))])


def _raises(values: Floats, sizes: Floats, most: float) -> tuple[Ints, Ints, Ints]:
    """Tile, from and to, by falling gain for each byte. A download is passed over if a larger has more."""
    rows = np.arange(len(values))
    at = np.full(len(values), SKIP)
    found = []
    ceiling = np.inf
    for _ in range(values.shape[1] - 1):
        gain = values - values[rows, at, None]
        cost = np.maximum(1, sizes - sizes[rows, at, None])
        gain_rates = np.where((gain > 0) & (sizes <= most), gain / cost, 0)
        to = gain_rates.argmax(axis=1)
        ceiling = np.minimum(ceiling, gain_rates[rows, to])
        found.append((ceiling, rows, at, to))
        at = np.where(ceiling > 0, to, at)
    gain_rate, tile, below, above = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(-gain_rate, kind="stable")[: np.count_nonzero(gain_rate)]
    return tile[order], below[order], above[order]
