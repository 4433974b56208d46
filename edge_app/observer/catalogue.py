"""The videos that the edge knows, and which of them a URL belongs to."""

from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote

from edge_app.node import EDGE
from edge_app.observer.edition import Edition
from edge_app.observer.video import Video
from tiled_dash.mpd import xml
from tiled_dash.url_map import Located

MAX_WEIGHT = 500_000  # tracks and listed addresses of all videos together: some hundreds of megabytes
_REMEMBERED_URLS = 30_000


class Catalogue:
    def __init__(self, max_videos: int) -> None:
        self._max_videos, self._weight = max_videos, 0
        self.videos: dict[str, Video] = {}
        self._by_path: dict[str, list[Video]] = {}
        self._by_folder: dict[str, list[Video]] = {}
        self._found: dict[tuple[str, str], tuple[Video, Located]] = {}

    def __iter__(self) -> Iterator[Video]:
        return iter(self.videos.values())

    def at(self, path: str) -> list[Video]:
        return list(self._by_path.get(path, ()))

    def add(self, video: Video) -> None:
        self.videos[video.id] = video
        self._weight += video.edition.weight
        for index, key in self._places(video.edition):
            index.setdefault(key, []).insert(0, video)
        self._found.clear()

    def remove(self, video: Video) -> None:
        del self.videos[video.id]
        self._weight -= video.edition.weight
        for index, key in self._places(video.edition):
            index[key].remove(video)
            if not index[key]:
                del index[key]
        self._found.clear()

    def _places(self, edition: Edition) -> list[tuple[dict[str, list[Video]], str]]:
        return [(self._by_path, edition.path), *((self._by_folder, folder) for folder in edition.folders)]

    def surplus(self, newcomer: Video) -> Video | None:
        """The video that has to go, if the catalogue is over a limit. Those never watched go first."""
        if len(self.videos) <= self._max_videos and self._weight <= MAX_WEIGHT:
            return None
        others = (video for video in self if video is not newcomer)
        return min(others, key=lambda video: (video.watched, video.heard), default=None)

    def locate(self, target: str, range_header: str) -> tuple[Video, Located] | None:
        if found := self._found.get((target, range_header)):
            return found
        url, byte_range = EDGE + target, None
        if range_header.startswith("bytes="):
            with suppress(ValueError):
                byte_range = xml.byte_range(range_header[6:])
        folder = unquote(url.partition("?")[0])
        while (end := folder.rfind("/")) >= len(EDGE):
            for video in self._by_folder.get(folder[: end + 1], ()):
                if video.edition.urls and (located := video.edition.urls.locate(url, byte_range)):
                    if len(self._found) >= _REMEMBERED_URLS:
                        self._found.clear()
                    if len(target) < 512:
                        self._found[target, range_header] = video, located
                    return video, located
            folder = folder[:end]
        return None
