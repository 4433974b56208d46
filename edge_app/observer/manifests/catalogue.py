"""The videos that the edge knows, and which of them a URL belongs to."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from posixpath import basename
from typing import NamedTuple
from urllib.parse import unquote

from edge_app.node import EDGE
from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video import Lineage, Video
from tiled_dash.mpd import xml
from tiled_dash.presentation.segments import ByteRange
from tiled_dash.url_map import LocatedSegment

MAX_WEIGHT = 1_000_000  # in listed segments, of all videos together: some hundreds of megabytes
_REMEMBERED_URLS = 30_000
_MOST_NEIGHBOURS = 16

_Index = dict[str, list[tuple[Video, Lineage]]]


class CatalogueMatch(NamedTuple):
    video: Video
    lineage: Lineage
    located: LocatedSegment


class Catalogue:
    def __init__(self, max_videos: int) -> None:
        self.max_videos, self._weight = max_videos, 0
        self.videos: dict[str, Video] = {}
        self._by_path: _Index = {}
        self._by_folder: _Index = {}
        """The latest first."""
        self._found: dict[tuple[str, str], CatalogueMatch] = {}
        self._found_in: dict[Lineage, list[tuple[str, str]]] = {}
        """The keys of `_found`, so that one live stream's update costs the other videos nothing."""

    def __iter__(self) -> Iterator[Video]:
        return iter(self.videos.values())

    def at(self, path: str) -> list[Video]:
        return list(dict.fromkeys(video for video, _ in self._by_path.get(path, ())))

    def versions_at(self, path: str) -> list[tuple[Video, Lineage]]:
        """Those with a manifest or a media playlist at this path, the latest first."""
        return self._by_path.get(path, [])

    def with_digest(self, target: str, digest: str) -> tuple[Video, Lineage] | None:
        """A known version with the same text and the same meaning: UrlQueryInfo copies the target's query."""
        for video, lineage in self._by_path.get(target.partition("?")[0], ()):
            known = lineage.version
            if digest.startswith(known.blob.digest) and (known.target == target or known.query == ""):
                return video, lineage
        return None

    def owner_of(self, version: ManifestVersion) -> Video | None:
        """The video whose segments this version has. Some origins put a session's number in the manifest's folder."""
        for video in self.at(version.path) if version.live or version.is_of_playlists else ():
            if (lineage := video.lineage_at(version.target)) and _is_same_broadcast(version, lineage.version):
                return video
        neighbours = (each for folder in version.folders for each in self._by_folder.get(folder, ()))
        for video, lineage in dict.fromkeys(neighbours):
            known = lineage.version
            if basename(known.path) == basename(version.path) and known.content & version.content:
                return video
        return None

    def list_version(self, video: Video, lineage: Lineage) -> None:
        self.videos[video.id] = video
        self._weight += lineage.version.weight
        for folder in lineage.version.folders:
            for neighbour, other in self._around(folder):
                if neighbour is not video:
                    neighbour.has_neighbours = video.has_neighbours = True
                self._forget_found(other)  # URLs that another version had may now be this one's
        for index, key in self._places(lineage.version):
            index.setdefault(key, []).insert(0, (video, lineage))

    def unlist_version(self, video: Video, lineage: Lineage) -> None:
        self._weight -= lineage.version.weight
        for index, key in self._places(lineage.version):
            index[key].remove((video, lineage))
            if not index[key]:
                del index[key]
        self._forget_found(lineage)

    def _forget_found(self, lineage: Lineage) -> None:
        for key in self._found_in.pop(lineage, ()):
            del self._found[key]

    def remove(self, video: Video) -> None:
        del self.videos[video.id]
        for lineage in video.lineages.values():
            self.unlist_version(video, lineage)

    def _places(self, version: ManifestVersion) -> list[tuple[_Index, str]]:
        by_path = [(self._by_path, path) for path in version.paths]
        return by_path + [(self._by_folder, folder) for folder in version.folders]

    def surplus(self, newcomer: Video) -> Video | None:
        """The video that has to go, if the catalogue is over a limit. Those never watched go first."""
        if len(self.videos) <= self.max_videos and self._weight <= MAX_WEIGHT:
            return None
        others = [video for video in self if video is not newcomer]
        if len(self.videos) > self.max_videos:
            return min(others, key=lambda video: (video.watched, video.heard), default=None)
        # A few huge manifests must not push out the many ordinary ones.
        return max(others, key=lambda video: sum(each.version.weight for each in video.lineages.values()), default=None)

    def locate(self, target: str, range_header: str, client: str = "") -> CatalogueMatch | None:
        """In the version that this client has, if that names it."""
        if (found := self._found.get((target, range_header))) is None:
            if (found := self._search(EDGE + target, _byte_range(range_header))) is None:
                return None
            if len(self._found) >= _REMEMBERED_URLS:
                self._found, self._found_in = {}, {}
            if len(target) < 512 and _is_exact(found):
                self._found[target, range_header] = found
                self._found_in.setdefault(found.lineage, []).append((target, range_header))
        video = found.video
        if video.has_neighbours and client and video.target_of(client) is None:
            return self._search_own(EDGE + target, _byte_range(range_header), client) or found
        if len(video.lineages) == 1 or (own_target := video.target_of(client)) is None:
            return found
        own = video.lineage_at(own_target)
        if own is None or own is found.lineage or found.lineage.version.query is None:
            return found
        located = own.version.locate(EDGE + target, _byte_range(range_header))
        return CatalogueMatch(video, own, located) if located else found

    def _search(self, url: str, byte_range: ByteRange | None) -> CatalogueMatch | None:
        inexact = None
        for video, lineage in self._around(url):
            if located := lineage.version.locate(url, byte_range):
                if _is_exact(found := CatalogueMatch(video, lineage, located)):
                    return found
                inexact = inexact or found
        return inexact

    def _search_own(self, url: str, byte_range: ByteRange | None, client: str) -> CatalogueMatch | None:
        """Among the videos that the client has opened: a DASH manifest and HLS playlists may name the same segments."""
        for video, lineage in islice(self._around(url), _MOST_NEIGHBOURS):
            is_own = (target := video.target_of(client)) and video.lineage_at(target) is lineage
            if is_own and (located := lineage.version.locate(url, byte_range)):
                return CatalogueMatch(video, lineage, located)
        return None

    def outdated_by(self, target: str) -> tuple[Video, Lineage] | None:
        """The live version that does not list this segment of its own."""
        live = (each for each in self._around(EDGE + target) if each[1].version.live)
        return next((each for each in live if each[1].version.series.matches(EDGE + target)), None)

    def progressive_at(self, path: str) -> Video | None:
        return next((video for video, _ in self._by_path.get(path, ()) if video.main.is_progressive), None)

    def lists_ranges_of(self, path: str) -> bool:
        """Whether some manifest has segments that are ranges of this file."""
        maps = (lineage.version.urls for _, lineage in self._around(EDGE + path))
        return any(urls and urls.lists_ranges_of(EDGE + path) for urls in maps)

    def _around(self, url: str) -> Iterator[tuple[Video, Lineage]]:
        """The versions with segments in the URL's folder, or in one above."""
        folder = unquote(url.partition("?")[0])
        while (end := folder.rfind("/")) >= len(EDGE):
            yield from self._by_folder.get(folder[: end + 1], ())
            folder = folder[:end]


def _is_exact(found: CatalogueMatch) -> bool:
    """Where each segment is signed, only the version with this very signature has the next one's."""
    return found.lineage.version.query is not None or found.located.query is None


def _byte_range(range_header: str) -> ByteRange | None:
    if range_header.startswith("bytes="):
        with suppress(ValueError):
            return xml.byte_range(range_header[6:])
    return None


def _is_same_broadcast(new: ManifestVersion, old: ManifestVersion) -> bool:
    """Its Periods may all have moved to other folders, as in an advert break."""
    if new.is_of_playlists and old.is_of_playlists:
        return (new.live or old.live) and bool(old.periods)  # it may have ended, or begun again
    if new.video is None or old.video is None or not old.live:
        return False
    return new.video.manifest.availability_start_time == old.video.manifest.availability_start_time
