"""What the engine keeps for one video that is being served."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from prediction.admission.ledger import Ledger
from prediction.following.availability import Availability
from prediction.views.crowd import Crowd
from tiled_dash.video import TiledPeriod, TiledVideo


@dataclass(eq=False)
class VideoState(Ledger):
    name: str
    tiled: TiledVideo
    """By its main manifest. A viewer may have another version."""
    keyed: Callable[[str], str] = str
    """The part of a query that tells cache entries apart."""
    crowd: Crowd = field(default_factory=Crowd)
    is_removed: bool = False
    availability: Availability = field(default_factory=Availability)
    opened_at: float = -math.inf
    signed: bool = False

    def variant(self, period: TiledPeriod, query: str | None) -> str:
        whole = period.query if query is None else query
        return whole and self.keyed(whole)


def credential_of(tiled: TiledVideo, query: str | None) -> str:
    """Who answers for a prefetch: a viewer's own query, or else the manifest that gave the URL."""
    return tiled.manifest.url if query is None else query
