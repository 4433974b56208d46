"""Playing a few segments of a video through an edge, to see whether they are cached and prefetched."""

import time
from typing import Any
from urllib.parse import urljoin

from edge_app.file_kinds import MANIFEST, PLAYLIST
from edge_app.nginx.private_listener import Document, ask
from edge_app.node import EDGE, request_for
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.settings.values import origin
from host_system.downloads import FAILURES
from host_system.errors import ViewaheadError
from tiled_dash.credentials import masked
from tiled_dash.mpd.index import indexed
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.segments import Address
from tiled_dash.progressive import container_of
from tiled_dash.video import INITIALIZATION, Track
from viewahead.doctor.causes import why_not_followed, why_refused, why_unstored
from viewahead.doctor.progressive_file import FIRST_RANGE, file_verdict
from viewahead.doctor.trial_edge import Trial
from viewahead.doctor.what_to_play import LARGEST_SEGMENT, what_to_play
from viewahead.output import counted, root_cause

_MOST_REDIRECTS = 5
_LONGEST_PAUSE = 10.0  # seconds between segments
_READING_SECONDS = 30.0


class TrialPlayer:
    def __init__(self, trial: Trial) -> None:
        self._edge, self._node = trial

    def verdict(self, target: str) -> str:
        """`target` is the manifest's path and query at the edge."""
        if found := self._verdict_on_file(target):
            return found
        version = self._open(target)
        assert version.video
        video = version.video
        period, track, segment_indices = what_to_play(video, version.target, self._node)
        if initialization := track.address(INITIALIZATION):
            self._segment(initialization)
        played = self._play(version, track, segment_indices)
        traits = ["live"] if version.live else []
        if period.ladders:
            traits.insert(0, f"{counted(len(period.layout), 'tile')} at {counted(period.qualities, 'quality')}")
        found = f"{', '.join(traits)}: {played}" if traits else played
        return found + (f"; no viewport is read ({video.viewport_obstacle})" if video.viewport_obstacle else "")

    def _verdict_on_file(self, target: str) -> str | None:
        """None unless it is a progressive file. Any trouble in fetching it is said when it is tried as a manifest."""
        if MANIFEST.has_name(target) or PLAYLIST.has_name(target):
            return None
        try:
            target, head = self._manifest(target, FIRST_RANGE)
        except ViewaheadError:
            return None

        def reason() -> str | None:
            rows, name = self._edge.stats().get("videos", ()), masked(target.partition("?")[0])
            return next((row["not_prefetched"] for row in rows if row["path"] == name), None)

        def read(first: int, last: int) -> Document:
            return self._segment(Address(EDGE + target, (first, last)))

        return file_verdict(head, read, reason) if container_of(head.body) else None

    def _shown(self, target: str) -> str:
        return self._node.origin.url_of(masked(target))

    def _get(self, target: str, byte_range: str = "", limit: int = LARGEST_SEGMENT) -> Document:
        headers = {"User-Agent": "Viewahead doctor", "Accept": "*/*"} | ({"Range": byte_range} if byte_range else {})
        try:
            return ask(origin(self._edge.url).endpoint, target, headers, limit, timeout=60)
        except (*FAILURES, ViewaheadError) as error:
            raise ViewaheadError(f"{self._shown(target)} cannot be fetched: {root_cause(error)}") from None

    def _open(self, target: str) -> ManifestVersion:
        target, manifest = self._manifest(target)
        version = ManifestVersion.read(target, manifest.body)
        if version.video is None:
            raise ViewaheadError(why_not_followed(version.obstacle or "unparsed"))
        if not _is_taken_for_manifest(target, manifest):
            raise ViewaheadError(
                "it is not prefetched: the edge knows a manifest by the suffix .mpd or the type application/dash+xml, "
                "a playlist by .m3u8 or application/vnd.apple.mpegurl, "
                f"and this one's type is {manifest.header('Content-Type') or 'not stated'}"
            )
        deadline = time.monotonic() + _READING_SECONDS
        while self._row(version) is None:
            if time.monotonic() > deadline:
                raise ViewaheadError(f"it is not prefetched: the edge has not read it after {_READING_SECONDS:g} s")
            time.sleep(0.05)
        if version.is_multivariant:
            version = version.with_playlists({each: self._manifest(each)[1].body for each in version.playlist_targets})
        elif version.video and version.lacks_indexes:
            files = indexed(version.video.manifest)
            indexes = [self._segment(Address(file.url, file.index_range)).body for file in files]
            version = ManifestVersion.read(target, manifest.body, indexes)
        if version.obstacle:
            raise ViewaheadError(why_not_followed(version.obstacle))
        return version

    def _manifest(self, target: str, byte_range: str = "") -> tuple[str, Document]:
        for _ in range(_MOST_REDIRECTS):
            reply = self._get(target, byte_range, MAX_MANIFEST_BYTES)
            if reply.status in (200, 206):
                return target, reply
            location = urljoin(self._edge.url + target, reply.header("Location"))
            if not reply.header("Location") or not location.startswith(f"{self._edge.url}/"):
                raise ViewaheadError(f"{self._shown(target)} {why_refused(reply)}")
            target = location.removeprefix(self._edge.url)
        raise ViewaheadError(f"{self._shown(target)} redirects more than {_MOST_REDIRECTS} times")

    def _segment(self, address: Address | None) -> Document:
        if (request := request_for(address)) is None:
            raise ViewaheadError("it is neither cached nor prefetched: its segments are not under the origin's URL")
        if (reply := self._get(*request)).status not in (200, 206):
            raise ViewaheadError(f"its segment {self._shown(request[0])} {why_refused(reply)}")
        return reply

    def _play(self, version: ManifestVersion, track: Track, segment_indices: range) -> str:
        for segment_index in segment_indices:
            began = time.monotonic()
            reply = self._segment(track.address(segment_index))
            if segment_index != segment_indices.start and _is_hit(reply):
                return "cached and prefetched"
            if cause := why_unstored(reply):
                raise ViewaheadError(f"it is neither cached nor prefetched: {cause}")
            is_cached = _is_hit(self._segment(track.address(segment_index)))
            if segment_index == segment_indices[-1]:
                break
            while time.monotonic() - began < min(_LONGEST_PAUSE, track.duration(segment_index)):
                self._raise_if_not_prefetched(version, is_cached=is_cached)
                time.sleep(0.1)
        if not is_cached:
            raise ViewaheadError("it is not cached: a segment that was asked for twice came from the origin twice")
        if len(segment_indices) == 1:
            return "cached, and it has no second segment to prefetch"
        raise ViewaheadError(
            f"it is cached, but none of {len(segment_indices) - 1} segments was prefetched in time: "
            "see --overfetch and --origin-mbps, and how long the origin takes"
        )

    def _row(self, version: ManifestVersion) -> Any:
        return next((row for row in self._edge.stats().get("videos", ()) if row["path"] == version.name), None)

    def _raise_if_not_prefetched(self, version: ManifestVersion, *, is_cached: bool) -> None:
        """The reason is the one that the dashboard would give."""
        if (row := self._row(version)) and row["not_prefetched"]:
            raise ViewaheadError(f"it is {'cached, but ' if is_cached else ''}not prefetched: {row['not_prefetched']}")


def _is_hit(reply: Document) -> bool:
    return reply.header("X-Cache") == "HIT"


def _is_taken_for_manifest(target: str, reply: Document) -> bool:
    return any(kind.has_name(target) or kind.has_type(reply.header("Content-Type")) for kind in (MANIFEST, PLAYLIST))
