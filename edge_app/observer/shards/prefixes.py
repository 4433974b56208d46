"""What a shard claims for a manifest: in each folder, the start that its segments' paths have in common.

Not the whole folder, since some origins keep all their videos in one.
"""

from collections.abc import Iterator
from os.path import commonprefix
from string import digits
from urllib.parse import unquote

from edge_app.node import EDGE
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.shards.claims import Claim, Scope, folder_of
from tiled_dash.presentation.segments import FileRanges, SegmentTemplate
from tiled_dash.series import series_of
from tiled_dash.video import Track


def claims_of(version: ManifestVersion) -> frozenset[Claim]:
    paths: dict[tuple[Scope, str], set[str]] = {}

    def note(scope: Scope, url: str) -> None:
        if url.startswith(f"{EDGE}/"):
            path = unquote(url.removeprefix(EDGE).partition("?")[0])
            paths.setdefault((scope, folder_of(path)), set()).add(path)

    for period in version.video.periods if version.video else ():
        for track in period.tracks:
            scope = Scope.CONTENT if track.segment_indices and series_of(track) in version.content else Scope.ADVERT
            for url in _starts(track):
                note(scope, url)
            if initialization := track.representation.initialization:
                note(scope, initialization.url)
    prefixes = (Claim(scope, _shared_start(own)) for (scope, _), own in paths.items())
    return frozenset([*(Claim(Scope.MANIFEST, unquote(path)) for path in version.paths), *prefixes])


def _shared_start(paths: set[str]) -> str:
    """Digits at its end may be the start of a number, which a live window moves past."""
    return commonprefix(list(paths)).rstrip(digits)  # noqa: RUF071 - by characters, as is wanted


def _starts(track: Track) -> Iterator[str]:
    """Each of the track's segments has a URL that starts with one of these."""
    segments = track.segments
    if isinstance(segments, SegmentTemplate):
        yield segments.literals[0]
    elif isinstance(segments.addresses, FileRanges):
        yield segments.addresses.url
    else:
        yield from (address.url for address in segments.addresses)
