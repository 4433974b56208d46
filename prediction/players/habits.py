"""How real players differ in what they ask for and when, and the named players that stand for them."""

from typing import NamedTuple


class Habits(NamedTuple):
    """Any mixture can be played. The defaults are the stock player's."""

    buffer: int = 1
    """As segment n starts to play, n + buffer is asked for."""
    batch: int = 1
    """Segments taken one after another, with a sleep as long as they last."""
    drift: float = 0.0
    """Each tile is asked for up to this many seconds earlier, by a fixed amount of its own."""
    serial: bool = False
    """One request at a time."""
    postloads: bool = False
    """A tile that comes into view is asked for again, for the playing segment and the next."""
    skips_hidden: bool = False
    ring: bool = False
    """The view's neighbours come at the middle quality."""
    switching: float = 0.0
    """The chance for each segment that the view's quality flips between the highest and the middle one."""
    layered: bool = False
    """The buffer holds the whole sphere at the lowest quality. The view is added just before it plays."""


PLAYERS = {
    "stock": Habits(),
    "serial": Habits(serial=True),
    "postloading": Habits(postloads=True),
    "view-only": Habits(skips_hidden=True),
    "zones": Habits(ring=True),
    "adaptive": Habits(switching=0.2),
    "batched": Habits(batch=3),
    "drifting": Habits(drift=2.0),
    "layered": Habits(buffer=3, layered=True),
    "layered-deep": Habits(buffer=8, layered=True),
}
