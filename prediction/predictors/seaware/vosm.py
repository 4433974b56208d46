"""The View-Object State Machine: which sets of objects viewers saw, and which they saw next."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from host_system.stored import dump_stored, load_stored
from prediction.predictors.seaware.sfd import Footprint, Footprints, Sfd
from tiled_dash.geometry.layout import Layout
from tiled_dash.geometry.sphere import DEFAULT_FOV, Bools, FieldOfView
from tiled_dash.geometry.traces import HeadTrace

VERSION = 1
ALPHA = 0.1  # an object is seen when more than this share of its tiles is in view; the authors' value

State: TypeAlias = frozenset[int]
"""Positions of objects in the SFD."""


@dataclass
class Vosm:
    viewers: dict[int, Counter[State]] = field(default_factory=dict)
    """By segment: how many viewers were in each state."""
    moves: dict[int, Counter[tuple[State, State]]] = field(default_factory=dict)
    """By segment: how many went from a state to one of the next segment."""

    def add_viewer(self, states: Mapping[int, State]) -> None:
        for segment, state in states.items():
            self.viewers.setdefault(segment, Counter())[state] += 1
            if segment + 1 in states:
                self.moves.setdefault(segment, Counter())[state, states[segment + 1]] += 1

    def grown(self, footprints: Footprints, served: Mapping[int, Bools]) -> "Vosm":
        """A copy for these segments alone, with more viewers. Each segment's are given as [viewer, tile]."""
        more = vosm_from_views(
            footprints,
            ((viewer, segment, view) for segment, views in served.items() for viewer, view in enumerate(views)),
        )
        return Vosm(
            {
                segment: self.viewers.get(segment, Counter()) + more.viewers.get(segment, Counter())
                for segment in served
            },
            {segment: self.moves.get(segment, Counter()) + more.moves.get(segment, Counter()) for segment in served},
        )

    def renumbered(self, positions: Mapping[int, int]) -> "Vosm":
        """For another SFD, given each object's position in it. Objects without one are forgotten."""

        def moved(state: State) -> State:
            return frozenset(positions[each] for each in state if each in positions)

        vosm = Vosm()
        for segment, viewers in self.viewers.items():
            for state, count in viewers.items():
                vosm.viewers.setdefault(segment, Counter())[moved(state)] += count
        for segment, moves in self.moves.items():
            for (start, end), count in moves.items():
                vosm.moves.setdefault(segment, Counter())[moved(start), moved(end)] += count
        return vosm

    def to_bytes(self, sfd: Sfd) -> bytes:
        position = {segment: {state: at for at, state in enumerate(seen)} for segment, seen in self.viewers.items()}
        segments = [
            {
                "segment": segment,
                "states": [sorted(state) for state in seen],
                "viewers": list(seen.values()),
                "moves": [
                    [position[segment][start], position[segment + 1][end], count]
                    for (start, end), count in self.moves.get(segment, {}).items()
                ],
            }
            for segment, seen in sorted(self.viewers.items())
        ]
        names = [each.name for each in sfd.objects]
        return dump_stored(
            "vosm", VERSION, {"segment_duration": sfd.segment_duration, "objects": names, "segments": segments}
        )

    @classmethod
    def from_bytes(cls, data: bytes, sfd: Sfd) -> "Vosm":
        return load_stored(data, "vosm", VERSION, lambda document: _from_document(document, sfd))


def state_of(footprint: Footprint, view: Bools, alpha: float = ALPHA) -> State:
    seen = (footprint.tiles & view).sum(axis=1) > alpha * footprint.tiles.sum(axis=1)
    return frozenset(footprint.objects[seen].tolist())


def vosm_from_views(footprints: Footprints, views: Iterable[tuple[Hashable, int, Bools]]) -> Vosm:
    """`views` holds (viewer, segment, the tiles seen)."""
    states: dict[Hashable, dict[int, State]] = {}
    for viewer, segment, view in sorted(views, key=lambda entry: entry[1]):
        if view.any():
            states.setdefault(viewer, {})[segment] = state_of(footprints(segment), view)
    vosm = Vosm()
    for own in states.values():
        vosm.add_viewer(own)
    return vosm


def build_vosm(sfd: Sfd, traces: Sequence[HeadTrace], layout: Layout, fov: FieldOfView = DEFAULT_FOV) -> Vosm:
    seen = [trace.tiles_seen(layout, sfd.segment_duration, sfd.segments, fov) for trace in traces]
    views = ((viewer, segment, view) for viewer, own in enumerate(seen) for segment, view in enumerate(own))
    return vosm_from_views(sfd.footprints(layout), views)


def _from_document(document: dict[str, Any], sfd: Sfd) -> Vosm:
    names = [each.name for each in sfd.objects]
    if document["objects"] != names or abs(document["segment_duration"] - sfd.segment_duration) > 1e-6:
        raise ValueError("it was built from another SFD")
    states = {
        int(entry["segment"]): [frozenset(map(int, state)) for state in entry["states"]]
        for entry in document["segments"]
    }
    vosm = Vosm()
    for entry in document["segments"]:
        here = states[segment := int(entry["segment"])]
        following = states.get(segment + 1, [])
        vosm.viewers[segment] = Counter(
            {state: _count(count) for state, count in zip(here, entry["viewers"], strict=True)}
        )
        vosm.moves[segment] = Counter(
            {(here[start], following[end]): _count(count) for start, end, count in entry["moves"]}
        )
    return vosm


def _count(value: Any) -> int:
    if not 1 <= value < 2**53:
        raise ValueError(f"{value!r} is not a count of viewers")
    return int(value)
