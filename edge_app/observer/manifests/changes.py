"""Whether a video's URLs have come to give other bytes, which alone is a reason to purge them.

Where the manifests leave it in doubt, a cached segment is compared with the origin's.
"""

from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import request_for
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Video
from host_system.errors import ViewaheadError
from tiled_dash.series import Numbering, numbering_of, series_of

_LARGEST_SAMPLE = 16 * 2**20
STALE_SEGMENTS = 2  # by which a copy of a playlist may be behind one that was read before it


class Verdict(Enum):
    SAME = auto()
    CHANGED = auto()
    PROBABLY_SAME = auto()
    """Unless a sample differs."""
    PROBABLY_CHANGED = auto()
    """Unless the samples agree."""


class Renumbering(NamedTuple):
    """How a live version's numbering stands to an earlier version's."""

    is_shifted: bool
    """The same number now belongs to a later time, by more than a packager's clock drifts."""
    went_back: bool


def renumbering(new: ManifestVersion, old: ManifestVersion, now: float) -> Renumbering | None:
    """None if they have no numbered series in common."""
    earlier = _numberings(old, now)
    for series, own in reversed(_numberings(new, now).items()):
        if other := earlier.get(series):
            advanced = (own.value - other.value) * own.seconds_per_unit
            tolerance = max(2.0, 2 * own.duration)
            return Renumbering(own.time - other.time - advanced > tolerance, advanced < -own.duration / 2)
    return None


def _numberings(version: ManifestVersion, now: float) -> dict[str, Numbering]:
    """At the newest segment of each series."""
    video = version.video
    found = (
        (period.timing_track, numbering_of(video, period.timing_track, now)) for period in version.periods if video
    )
    return {series_of(track): numbering for track, numbering in found if numbering}


def segments_behind(new: ManifestVersion, old: ManifestVersion) -> int:
    """The most by which a media playlist ends sooner than it did."""
    ends, old_ends = _playlist_ends(new), _playlist_ends(old)
    return max((old_ends[name] - ends[name] for name in ends.keys() & old_ends.keys()), default=0)


def _playlist_ends(version: ManifestVersion) -> dict[str, int]:
    tracks = (track for period in version.periods for track in period.tracks if track.representation.playlist_url)
    return {track.representation.id: track.segment_indices.stop for track in tracks}


def judge(video: Video, new: ManifestVersion, now: float) -> Verdict:
    """From the manifests alone."""
    lineage = video.lineage_at(new.target)
    if not new.live:
        return _judge_on_demand(video, new, follows=lineage is not None or new.target == video.main.target)
    follows = lineage is not None and lineage.version.live
    old = lineage.version if lineage and follows else video.last_live or video.main
    if new.is_of_playlists:
        before = lineage.version if lineage else old
        has_restarted = segments_behind(new, before) > (STALE_SEGMENTS if before.live else 0)
        return Verdict.PROBABLY_CHANGED if has_restarted else Verdict.SAME
    if (moved := renumbering(new, old, now)) is None:
        return Verdict.PROBABLY_CHANGED if _start_of(new) - _start_of(old) > 60 else Verdict.SAME
    if not old.live:
        return Verdict.CHANGED if moved.went_back and new.target == old.target else Verdict.PROBABLY_SAME
    if not moved.is_shifted:
        return Verdict.SAME
    # Under another URL it may be the same broadcast with a delay.
    return Verdict.CHANGED if moved.went_back and new.target == old.target else Verdict.PROBABLY_CHANGED


def _judge_on_demand(video: Video, new: ManifestVersion, *, follows: bool) -> Verdict:
    known = [lineage.version for lineage in video.lineages.values()]
    if new.signature in video.lineages or _encoding(new) in (_encoding(each) for each in known if not each.live):
        return Verdict.SAME
    if video.last_live and all(each.live for each in known) and _formats(new) >= _formats(video.last_live, new):
        return Verdict.SAME  # the broadcast has ended
    replaces = follows and not video.last_live and new.content == video.main.content
    return Verdict.PROBABLY_CHANGED if replaces else Verdict.PROBABLY_SAME


def _start_of(version: ManifestVersion) -> float:
    return version.video.manifest.availability_start_time if version.video else 0.0


def _formats(version: ManifestVersion, beside: ManifestVersion | None = None) -> set[tuple[str, str, int]]:
    """Of the series that are the content of `beside`. A packager may restate bandwidths once it knows them."""
    content = (beside or version).content
    tracks = (track for period in version.periods for track in period.tracks if series_of(track) in content)
    return {(series_of(track), track.representation.codecs, track.representation.width) for track in tracks}


def _encoding(version: ManifestVersion) -> set[tuple[str, int, str, int, int]]:
    """What the manifest says of its content's segments, however Periods divide them."""
    counts: dict[tuple[str, int, str, int], int] = {}
    for track in (track for period in version.periods for track in period.tracks):
        if (series := series_of(track)) in version.content:
            described = track.representation
            key = series, described.bandwidth, described.codecs, described.width
            counts[key] = counts.get(key, 0) + len(track.segment_indices)
    return {(*key, count) for key, count in counts.items()}


def samples_of(video: Video, new: ManifestVersion, now: float) -> list[tuple[str, str]]:
    """Segments that the cache may hold. A restarted broadcast has overwritten its newest, if no other."""
    own = []
    for period in new.periods[-1:] if new.live else new.periods[:1]:
        numbering = numbering_of(new.video, period.timing_track, now) if new.video and new.live else None
        segment_index = numbering.segment_index if numbering else period.timing_track.first_segment_index
        if new.live and new.is_of_playlists:
            segment_index = period.timing_track.segment_indices[-1]
        own = list(filter(None, [request_for(period.timing_track.address(segment_index))]))
    return [*video.samples, *own]


def bytes_differ(listener: PrivateListener, samples: Sequence[tuple[str, str]]) -> bool | None:
    """None if no sample is both in the cache and at the origin."""
    outcomes = []
    for target, byte_range in samples:
        headers = {"Range": byte_range} if byte_range else {}
        with suppress(ViewaheadError):
            stored = listener.fetch(target, _LARGEST_SAMPLE, headers, "warm")
            if stored.status in (200, 206) and stored.header("X-Viewahead-Cache") == "HIT":
                current = listener.fetch(target, _LARGEST_SAMPLE, headers, "uncached")
                if current.status == stored.status:
                    outcomes.append(current.body != stored.body)
    return any(outcomes) if outcomes else None
