"""What PARSEC's greedy choice is set beside: two simpler players, and the exact optimum."""

from itertools import product

import numpy as np

from tile_player.super_resolution.rate_adaptation import SKIP, Options, Plan
from tile_player.super_resolution.segment import Segment
from tile_player.super_resolution.viewer import Method
from tiled_dash.geometry.sphere import Bools, Ints

_VIEWPORT_SHARE = 0.9  # the predicted viewport is the likeliest tiles that are expected to fill this much of the view


def viewport_only(options: Options, segment: Segment) -> Ints:
    return _by_classes(options, [_viewport(options)])


def with_neighbours(options: Options, segment: Segment) -> Ints:
    """As Flare (Qian et al., MobiCom 2018)."""
    viewport = _viewport(options)
    return _by_classes(options, [viewport, viewport @ segment.period.layout.neighbours & ~viewport])


METHODS = {
    "viewport_only": Method(False, False, viewport_only),
    "with_neighbours": Method(False, False, with_neighbours),
    "ordinary_video": Method(False, False),
    "bicubic": Method(True, False),
    "parsec": Method(),
}


def _viewport(options: Options) -> Bools:
    order = np.argsort(-options.chances)
    return np.isin(
        np.arange(len(order)), order[: np.searchsorted(np.cumsum(options.chances[order]), _VIEWPORT_SHARE) + 1]
    )


def _by_classes(options: Options, classes: list[Bools]) -> Ints:
    """One quality for each class, by the best QoE that fits. If none does, the likeliest tiles at the lowest."""
    order = np.argsort(-options.chances * np.any(classes, axis=0), kind="stable")[: np.sum(classes)]
    likeliest = np.full(len(options.chances), SKIP)
    likeliest[order[np.cumsum(options.sizes[order, 1]) <= options.bytes_left]] = 1
    levels = product(range(1, options.top_level + 1), repeat=len(classes))
    downloads = np.array([likeliest, *(np.select(classes, each, SKIP) for each in levels)])
    return _best(options, Plan(downloads, np.zeros(downloads.shape, bool))).downloads


def exact(options: Options) -> Plan:
    """By trying every plan."""
    tiles, count = options.sizes.shape
    gainful = np.flatnonzero((options.rebuilt > options.plain).any(axis=0))
    ways = np.indices([count + len(gainful)] * tiles).reshape(tiles, -1).T
    return _best(options, Plan(np.concatenate([np.arange(count), gainful])[ways], ways >= count))


def fits(options: Options, plans: Plan) -> Bools:
    spent = options.sizes[np.arange(len(options.sizes)), plans.downloads].sum(axis=-1)
    within: Bools = (spent <= max(0, options.bytes_left)) & (plans.generated @ options.work <= options.seconds_left)
    return within


def _best(options: Options, plans: Plan) -> Plan:
    best = np.where(fits(options, plans), options.worth(plans), -np.inf).argmax()
    return Plan(plans.downloads[best], plans.generated[best])


def synthetic_options(random: np.random.Generator, tiles: int, qualities: int) -> Options:
    """Links from too thin for anything to nearly enough for everything. Half the cases have no plain scaling."""
    sizes = random.lognormal(8, 0.6, (tiles, 1)) * np.cumprod(random.uniform(1.3, 2, (tiles, qualities)), axis=1)
    generated = random.uniform(0.3, 2.5, tiles)
    chances = random.dirichlet(np.full(tiles, 0.5))
    scaled = generated * random.uniform(0.2, 0.8, tiles) * random.integers(2)
    bytes_left = sizes[:, -1].sum() * random.uniform() ** 2
    seconds_left = random.uniform(0, tiles)
    options = Options.ordinary(chances, sizes, np.ones(tiles), bytes_left, seconds_left, random.uniform(1, qualities))
    levels = options.plain[:, 1:]
    return options._replace(plain=np.column_stack([scaled, levels]), rebuilt=np.column_stack([generated, levels]))
