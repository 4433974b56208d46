"""Gathering the log's lines for segments into groups, so that what they have in common is worked out once."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from operator import sub

from edge_app.nginx.request_log import (
    CONNECTION_FIELD,
    ENDED_FIELD,
    FETCHED_FIELD,
    FIELDS,
    SECONDS_FIELD,
    SENT_FIELD,
    LineKind,
    Request,
    fetched_bytes,
    parse_fields,
    unescaped,
)
from edge_app.observer.manifests.catalogue import Catalogue, CatalogueMatch
from prediction.following.burst import Burst
from tiled_dash.cmcd import split_cmcd
from tiled_dash.video import Track

OF_SEGMENTS = frozenset((LineKind.SERVED, LineKind.BUNDLED, LineKind.MIRRORED))
_NOTHING = ("0", "-")


@dataclass(slots=True)
class Alike:
    """One client's requests for tracks of one segment. They differ only in their URLs, connections, times and sizes."""

    found: CatalogueMatch
    first: Request
    rows: list[list[str]] = field(default_factory=list)
    """Their lines, split."""
    tracks: list[Track] = field(default_factory=list)
    mask: int = 0

    def requests(self) -> Iterator[Request]:
        yield from filter(None, map(parse_fields, self.rows))

    @property
    def connections(self) -> list[str]:
        return [row[CONNECTION_FIELD] for row in self.rows]

    def burst(self) -> Burst:
        (period, _, segment_index, query), first = self.found.located, self.first
        columns = list(zip(*self.rows, strict=True))
        seconds = list(map(float, columns[SECONDS_FIELD]))
        began = list(map(sub, map(float, columns[ENDED_FIELD]), seconds))
        sizes = list(map(int, columns[SENT_FIELD]))
        if first.kind == LineKind.BUNDLED:
            sizes = [(parse_fields(row) or first).sent for row in self.rows]
        fetched = first.fetched and sum(map(fetched_bytes, columns[FETCHED_FIELD]))
        return Burst(period, segment_index, query, self.tracks, self.mask, began, seconds, sizes, first.hit, fetched)


def gather(lines: Iterable[str], catalogue: Catalogue, take_other: Callable[[Request, str], None]) -> list[Alike]:
    """The requests for known segments, in the order of each group's first line. Other lines go to `take_other`.

    This loop is all that most lines cost: a split, a look-up and setting a bit.
    """
    groups, latest = list[Alike](), dict[Hashable, Alike]()
    for line in lines:
        if len(row := line.split("\t")) != FIELDS:
            continue
        kind, _, _, status, cache, sent, length, fetched, note, target, span, cmcd, _, hints, client = row
        found, in_query = None, ""
        if kind in OF_SEGMENTS:
            if "CMCD=" in target:
                target, in_query = split_cmcd(target)
            found = catalogue.locate(unescaped(target) if "\\" in target else target, span, client)
        if found is None:
            if request := parse_fields(row):
                take_other(request, line)
            continue
        _, lineage, (period, track, segment_index, query) = found
        outcome = kind, status, cache, note, sent == length, sent == "0", length == "-", fetched in _NOTHING
        key = client, cmcd, in_query, lineage, period, segment_index, query, hints, outcome
        alike, bit = latest.get(key), 1 << track.index
        if alike is None or alike.mask & bit:
            if (first := parse_fields(row)) is None:
                continue
            groups.append(alike := Alike(found, first))
            latest[key] = alike
        alike.mask |= bit
        alike.rows.append(row)
        alike.tracks.append(track)
    return groups
