"""A shard's side of sharing videos out: claiming its own, and handing on those that another shard has."""

import logging
import sqlite3
import time
import uuid
import zlib
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from urllib.parse import unquote
from weakref import WeakKeyDictionary

from edge_app.nginx.request_log import LineKind, append_line
from edge_app.node import Node
from edge_app.observer.manifests.catalogue import Catalogue
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.shards.claims import Claim, ClaimTable, Scope
from edge_app.observer.shards.files import claims_file
from edge_app.observer.shards.prefixes import claims_of

log = logging.getLogger(__name__)

_RELEASED_AFTER_SECONDS = 60.0  # since it was last needed; longer than a hinted object is waited for
_SWEEP_SECONDS = 20.0


class ShardPlacement:
    def __init__(self, node: Node, catalogue: Catalogue) -> None:
        self._node, self._catalogue, self._table = node, catalogue, ClaimTable(claims_file(node))
        self._swept = time.time()
        self._held = dict.fromkeys(self._table.held_by(node.shard), self._swept)
        """With the time that each was last needed."""
        self.last_added = 0.0
        self._of_versions: WeakKeyDictionary[ManifestVersion, frozenset[Claim]] = WeakKeyDictionary()

    def to_restore(self, identifiers: Iterable[str]) -> list[str]:
        """This shard's share of the stored videos."""
        shards, count = self._table.stored_videos(), self._node.shard_count
        return [each for each in identifiers if shards.get(each, zlib.crc32(each.encode()) % count) == self._node.shard]

    def keeps(self, version: ManifestVersion, client: str) -> bool:
        """Whether a manifest that a player fetched belongs here. If not, it is on its way to its shard."""
        if (shard := self._place(version)) == self._node.shard:
            return True
        name = f"{version.blob.digest}.{uuid.uuid4().hex[:8]}"
        with suppress(OSError):  # on a full disk, the other shard fetches it again
            (self._node.inbox / name).write_bytes(version.manifest)
        append_line(
            self._node.shards()[shard].observer_log, LineKind.MANIFEST, version.target, note=name, client=client
        )
        return False

    def keeps_stored(self, identifier: str, version: ManifestVersion) -> bool:
        """The same for a video from the state folder."""
        if (shard := self._place(version)) == self._node.shard:
            return True
        # The claim is for a shard that has yet to start, and so will not see the line.
        self._write(shard, [Claim(Scope.STORED, identifier)], held=True)
        append_line(self._node.shards()[shard].observer_log, LineKind.HANDED_OVER, "-", note=identifier)
        return False

    def added(self, identifier: str) -> None:
        self.last_added = time.time()
        self._hold([Claim(Scope.STORED, identifier)])

    def on_hint(self, target: str) -> None:
        """So that this shard learns how the prefetch ends, and whether it is used."""
        if self._node.shard:  # the first gets whatever is unclaimed
            self._hold([Claim(Scope.HINTED, unquote(target.partition("?")[0]))])

    def _place(self, version: ManifestVersion) -> int:
        claims, own = self._claims_of(version), self._node.shard
        if self._catalogue.owner_of(version) or claims <= self._held.keys():
            self._hold(claims)
            return own
        try:
            with self._table.locked():
                if (shard := self._nearest(claims)) != own:
                    return shard
                self._table.write(own, claims, held=True)
            self._held.update(dict.fromkeys(claims, time.time()))
        except sqlite3.Error as error:
            log.warning("%s cannot be claimed: %s", version.name, error)
        return own

    def _nearest(self, claims: Iterable[Claim]) -> int:
        """The shard that has most of this content. Sharing an advert does not bring two videos together."""
        overlaps = Counter[tuple[Scope, int]]()
        for claim in claims:
            if claim.scope is Scope.CONTENT:
                overlaps.update(set(self._table.overlapping(claim.name)))

        def nearness(shard: int) -> tuple[int, int, bool]:
            return overlaps[Scope.CONTENT, shard], overlaps[Scope.ADVERT, shard], shard == self._node.shard

        return max(range(self._node.shard_count), key=nearness)

    def _claims_of(self, version: ManifestVersion) -> frozenset[Claim]:
        if version not in self._of_versions:
            self._of_versions[version] = claims_of(version)
        return self._of_versions[version]

    def _hold(self, claims: Collection[Claim]) -> None:
        new = [claim for claim in claims if claim not in self._held]
        if self._write(self._node.shard, new, held=True):
            self._held.update(dict.fromkeys(claims, time.time()))

    def _write(self, shard: int, claims: Collection[Claim], *, held: bool) -> bool:
        try:
            if claims:
                with self._table.locked():
                    self._table.write(shard, claims, held=held)
        except sqlite3.Error as error:
            log.warning("the table of claims cannot be written: %s", error)
            return False
        return True

    def tidy(self, now: float) -> None:
        """Releases the claims of videos that have gone, and makes any that could not be written before."""
        if abs(now - self._swept) < _SWEEP_SECONDS:
            return
        self._swept, needed = now, set[Claim]()
        for video in self._catalogue:
            needed.add(Claim(Scope.STORED, video.id))
            needed.update(*(self._claims_of(lineage.version) for lineage in video.lineages.values()))
        self._hold(needed)
        unused = [claim for claim, when in self._held.items() if now - when > _RELEASED_AFTER_SECONDS]
        unused = [claim for claim in unused if claim not in needed]
        if self._write(self._node.shard, unused, held=False):
            for claim in unused:
                del self._held[claim]
