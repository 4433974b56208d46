"""An origin and an access check for videos that not everybody may watch, with habits drawn by chance."""

import posixpath
import re
from typing import NamedTuple
from urllib.parse import unquote

from tests.support.manifests import grid_mpd
from tile_player.origin.delayed_origin import OriginResponse, _chosen_range

HEADERS = ("Cookie", "Authorization", "X-Pass")
STAFF_ONLY = b"~staff~"
# By name, with their types. The last three cannot be told from a segment by the one, or by either.
DOCUMENTS = {
    "manifest.mpd": "application/dash+xml",
    "live.mpd": "application/dash+xml",
    "index.m3u8": "application/octet-stream",
    "index.m3u8;v=1.m4s": "application/octet-stream",
    "update.mpp": "application/dash-patch+xml",
    "playlist": "application/vnd.apple.mpegurl",
    "account.m4s": "application/json",
    "licence": "application/octet-stream",
}

# Replies that say nothing against sharing, and those that do. Only a cookie's origin has to use the second kind.
SILENT = (
    (),
    (("Cache-Control", "max-age=600"),),
    (("Expires", "Fri, 01 Jan 2100 00:00:00 GMT"),),
    (("Cache-Control", "max-age=600, stale-while-revalidate=600, stale-if-error=600"),),
    (("Vary", "Origin, Accept-Encoding"),),
)
GUARDED = (
    (("Cache-Control", "private"),),
    (("cache-control", "max-age=600,PRIVATE"),),
    (("Cache-Control", "max-age=600"), ("Cache-Control", "no-store")),
    (("Cache-Control", "private"), ("Cache-Control", "max-age=600")),
    (("Cache-Control", "no-cache"), ("X-Accel-Expires", "600")),
    (("Cache-Control", "max-age=600, s-maxage=0"),),
    (("Cache-Control", "max-age=0, must-revalidate"),),
    (("Cache-Control", "max-age=600"), ("Vary", "Cookie")),
    (("Cache-Control", "max-age=600"), ("vary", "origin,COOKIE")),
    (("Vary", "Cookie"), ("Vary", "Origin")),
    (("Vary", "Origin"), ("Vary", "Cookie")),
    (("Vary", "*"),),
)


class Video(NamedTuple):
    site: str
    number: int
    credential: str
    """Where its origin looks for the key: a header, or the query's `token`."""
    keys: dict[str, str]
    """By viewer."""
    reply_headers: tuple[tuple[str, str], ...]

    @classmethod
    def by_chance(cls, chance, site, number, viewers):
        credential = chance.choice(["token", "token", "Cookie", *HEADERS])
        headers = chance.choice(GUARDED if credential == "Cookie" else SILENT * 4 + GUARDED)
        keys = {viewer: f"k{chance.getrandbits(32)}" for viewer in viewers}
        if chance.random() < 0.5:
            keys[viewers[0]] = "0"  # which NGINX takes for false
        return cls(site, number, credential, keys, (*headers, ("ETag", '"1"')))

    @property
    def mark(self):
        """In each of its files."""
        return f"~{self.site}/{self.number}~".encode()

    def key_in(self, target, headers):
        """The key that a request has, if that opens the video."""
        token = re.search(r"[?&]token=([^&]*)", target)
        key = (token and token[1]) if self.credential == "token" else headers.get(self.credential.lower())
        return key if key in self.keys.values() else None


def mark_of(viewer):
    """In each document that is written for this address or key."""
    return f"~for {viewer}~".encode()


def resolved(target):
    """As the most obliging of servers would read its path."""
    path = unquote(unquote(target.partition("?")[0])).replace("\\", "/")
    return posixpath.normpath("/" + re.sub(r"(?<=\.\.)[; ][^/]*", "", path).lstrip("/"))


class PaidVideos:
    """Each site's origin is a folder named after it, which holds /v0/, /v1/ and so on, and /open/ for everybody."""

    def __init__(self, videos):
        self._videos = {(video.site, f"v{video.number}"): video for video in videos}

    def check(self, call):
        target = call.headers["x-original-uri"]
        folder = resolved(target).split("/")[1]
        video = self._videos.get((call.headers["x-viewahead-site"], folder))
        return OriginResponse(204 if folder == "open" or (video and video.key_in(target, call.headers)) else 403)

    def content(self, call):
        _, site, folder, name = [*resolved(call.target).split("/", 3), "", ""][:4]
        if folder == "open":
            return self._open_file(name, call)
        if (video := self._videos.get((site, folder))) is None:
            return OriginResponse(404)
        if not (key := video.key_in(call.target, call.headers)):
            return OriginResponse(403)
        if call.headers.get("if-none-match") == '"1"':
            return OriginResponse(304, b"", video.reply_headers)
        if name in DOCUMENTS:
            query = f"?token={key}" if video.credential == "token" else ""
            return _document(name, video.mark + mark_of(key), video.reply_headers, query)
        status, span, headers = _chosen_range(call.headers.get("range", ""), 1000 * len(video.mark))
        return OriginResponse(status, (video.mark * 1000)[span.start : span.stop], (*video.reply_headers, *headers))

    def _open_file(self, name, call):
        address = call.headers.get("x-forwarded-for", "127.0.0.1")
        if name.startswith("staff"):
            return OriginResponse(200, STAFF_ONLY * 200) if address == "127.0.0.1" else OriginResponse(403)
        if (document := name.rpartition("/")[2]) in DOCUMENTS:
            return _document(document, mark_of(address), ())
        return OriginResponse(200, b"tile")


def _document(name, marks, headers, query=""):
    text = grid_mpd(3, f"<!-- {marks.decode()} -->", columns=2, rows=1, media="t{tile}-q{quality}-$Number$.m4s" + query)
    if name == "live.mpd":
        live = 'type="dynamic" minimumUpdatePeriod="PT9S" availabilityStartTime="2020-01-01T00:00:00Z"'
        text = text.replace("<MPD ", f"<MPD {live} ")
    return OriginResponse(200, text.encode(), (*headers, ("Content-Type", DOCUMENTS[name])))
