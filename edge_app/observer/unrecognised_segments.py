"""Segments that NGINX did not store because neither name nor type says what they are, as with subtitles in `.xml`.

Only the manifest says so. NGINX takes a prefetch's word for it, so each is fetched once more, for the next viewer.
"""

import math

from edge_app.observer.alike import Alike
from edge_app.observer.loose_objects import LooseObjects
from edge_app.settings.declared import Settings
from prediction.admission.account import Account
from prediction.admission.gate import Gate
from prediction.planning.planner import value_of

_CAUSES = ("Content-Type", "kind")
_CHANCE = 0.5  # that another viewer wants it
_UNLIMITED = (Account(math.inf),)  # no client gets more than it has been served


class UnrecognisedSegments:
    def __init__(self, settings: Settings, gate: Gate) -> None:
        self.objects = LooseObjects(settings, gate)

    def take(self, alike: Alike, now: float) -> None:
        """For requests that were served well."""
        if alike.first.note not in _CAUSES:
            return
        _, lineage, located = alike.found
        if lineage.version.live and len(located.track.segment_indices) == 1:
            return  # one file for all of a broadcast's subtitles grows
        for request in alike.requests():
            if request.whole:
                order = request.target, request.closed_range
                self.objects.propose(order, request.sent, value_of(_CHANCE), _UNLIMITED, now)
