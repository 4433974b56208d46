"""Putting off new videos' manifests while the node is overloaded: reading one takes 10 ms or more."""

from edge_app.nginx.request_log import Request
from edge_app.observer.followed_share import is_followed
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.intake import ManifestIntake
from prediction.admission.window import Window

_MOST_POSTPONED = 2000


class ManifestBacklog:
    def __init__(self, intake: ManifestIntake, catalogue: Catalogue, window: Window) -> None:
        self._intake, self._catalogue, self._window = intake, catalogue, window
        self._postponed: dict[str, str] = {}
        """The client who asked for each target, the latest last."""

    def take(self, relayed: Request) -> None:
        """A known video's manifest is never put off, since a change in it may call for a purge."""
        self._postponed.pop(relayed.target, None)
        is_known = self._catalogue.at(relayed.target.partition("?")[0])
        if is_known or is_followed(relayed.client, self._window.share_of_viewers):
            self._intake.on_relayed(relayed.target, relayed.note, relayed.client)
            return
        self._intake.discard(relayed.note)  # the inbox is small, and live streams need it
        self._postponed[relayed.target] = relayed.client
        if len(self._postponed) > _MOST_POSTPONED:
            del self._postponed[next(iter(self._postponed))]

    def catch_up(self) -> None:
        """One at a time, and the latest first, whose viewer is the likeliest to be still there."""
        if self._postponed and self._window.share_of_viewers == 1 and not self._intake.busy:
            self._intake.on_bypassed(*self._postponed.popitem())
