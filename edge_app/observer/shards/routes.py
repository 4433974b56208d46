"""The router's copy of the claims, in the form that is quickest to look a path up in."""

from collections import Counter

from edge_app.observer.shards.claims import Change, Scope, folder_of


class _Owners:
    def __init__(self) -> None:
        self.shards: dict[str, int] = {}
        self._claimants: dict[str, list[tuple[Scope, int]]] = {}
        """The latest first."""

    def apply(self, change: Change) -> None:
        (scope, name), shard, held = change
        others = [each for each in self._claimants.get(name, ()) if each != (scope, shard)]
        if claimants := [(scope, shard), *others] if held else others:
            self._claimants[name] = claimants
            self.shards[name] = max(claimants, key=lambda each: each[0])[1]
        elif self._claimants.pop(name, None):
            del self.shards[name]


class Routes:
    def __init__(self) -> None:
        self._prefixes = _Owners()
        self._manifests = _Owners()
        self._hinted = _Owners()
        self._length_counts: dict[str, Counter[int]] = {}
        self._lengths: dict[str, list[int]] = {}
        """Of the prefixes that end in each folder, the longest first."""

    def apply(self, change: Change) -> None:
        scope, name = change.claim
        if scope is Scope.MANIFEST:
            self._manifests.apply(change)
        elif scope is Scope.HINTED:
            self._hinted.apply(change)
        elif scope is not Scope.STORED:
            was_known = name in self._prefixes.shards
            self._prefixes.apply(change)
            if was_known != (name in self._prefixes.shards):
                self._count_length(name, -1 if was_known else 1)

    def _count_length(self, prefix: str, step: int) -> None:
        folder = folder_of(prefix)
        counts = self._length_counts.pop(folder, Counter())
        counts[len(prefix)] += step
        if counts := +counts:
            self._length_counts[folder], self._lengths[folder] = counts, sorted(counts, reverse=True)
        else:
            del self._lengths[folder]

    def of_manifest(self, path: str) -> int | None:
        return self._manifests.shards.get(path)

    def of_object(self, path: str) -> int | None:
        """By the longest prefix, as the catalogue looks in the nearest folder first."""
        if (shard := self._manifests.shards.get(path)) is not None:
            return shard
        end = len(path)
        while (end := path.rfind("/", 0, end)) >= 0:
            for length in self._lengths.get(path[: end + 1], ()):
                if (shard := self._prefixes.shards.get(path[:length])) is not None:
                    return shard
        return self._hinted.shards.get(path)
