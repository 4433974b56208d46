"""The one rule: no viewer receives bytes that the origin would have refused them, unless a setting says so by name."""

import random
import re
from collections import Counter
from typing import NamedTuple
from urllib.parse import quote

import requests

from tests.support.manifests import grid_mpd
from tests.support.stack import ScriptedOrigin, running_edge
from tile_player.origin.delayed_origin import OriginResponse, _chosen_range

SEED = 9111
VIDEOS, VISITS = 24, 12
PAID = b"~paid~"
HEADERS = ("Cookie", "Authorization", "X-Pass")
LOOSENED_BY = {"token": "--ignore-query=token"} | dict.fromkeys(HEADERS, "--force-caching")
RANGES = ("", "", "bytes=0-", "bytes=0-99", "bytes=4100-4199", "bytes=12-", "bytes=-50")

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
    credential: str
    """Where its origin looks for the key: a header, or the query's `token`."""
    key: str
    reply_headers: tuple[tuple[str, str], ...]

    def admits(self, target, headers):
        if self.credential == "token":
            return f"token={self.key}" in target.partition("?")[2].split("&")
        return headers.get(self.credential.lower()) == self.key


def random_video(chance):
    credential = chance.choice(["token", "Cookie", *HEADERS])
    headers = chance.choice(GUARDED if credential == "Cookie" else SILENT * 3 + GUARDED)
    return Video(credential, chance.choice(["0", f"k{chance.getrandbits(32)}"]), (*headers, ("ETag", '"1"')))


def script_for(videos):
    def video_of(target):
        return videos[int(re.match(r"/v(\d+)/", target)[1])]

    def content(call):
        if not (video := video_of(call.target)).admits(call.target, call.headers):
            return OriginResponse(403)
        if call.headers.get("if-none-match") == '"1"':
            return OriginResponse(304, b"", video.reply_headers)
        if call.path.endswith(".mpd"):
            query = f"?token={video.key}" if video.credential == "token" else ""
            media = "t{tile}-q{quality}-$Number$.m4s" + query
            manifest = grid_mpd(3, f"<!-- {PAID.decode()} -->", columns=2, rows=1, media=media)
            return OriginResponse(200, manifest.encode(), video.reply_headers)
        status, span, headers = _chosen_range(call.headers.get("range", ""), 1000 * len(PAID))
        return OriginResponse(status, (PAID * 1000)[span.start : span.stop], (*video.reply_headers, *headers))

    def check(call):
        target = call.headers["x-original-uri"]
        return OriginResponse(204 if video_of(target).admits(target, call.headers) else 403)

    return {"/v": content, "/check": check}


def random_request(chance):
    """A file's name or a bundle's arguments, and a range."""
    name = chance.choice(["manifest.mpd", "time=1&qualities=2,0", *(f"t0-q2-{number}.m4s" for number in (1, 2, 3))])
    return name, chance.choice(RANGES) if name.endswith(".m4s") else ""


def random_credentials(chance, videos):
    """Perhaps none, or another video's, or the right key in the wrong place."""
    places = chance.sample(list(LOOSENED_BY), chance.randint(0, 2))
    return {place: chance.choice(videos).key for place in places}


def visit(http, edge, number, request, credentials):
    (name, span), headers = request, {name: key for name, key in credentials.items() if name != "token"}
    query = f"token={credentials['token']}" if "token" in credentials else ""
    if name.startswith("time="):
        target = f"/_viewahead/segment/v{number}/manifest.mpd?{name}" + (query and f"&query={quote(query)}")
    else:
        target = f"/v{number}/{name}" + (query and f"?{query}")
    return PAID in http.get(edge.url + target, headers=headers | {"Range": span or None}, timeout=20).content


def test_no_viewer_receives_what_the_origin_would_refuse(tmp_path):
    chance, shared = random.Random(SEED), Counter()
    videos = [random_video(chance) for _ in range(VIDEOS)]
    with ScriptedOrigin() as origin, requests.Session() as http:
        origin.script, http.trust_env = script_for(videos), False
        ignore, force, check = "--ignore-query=token", "--force-caching", f"--access-check={origin.url}/check"
        # One state folder, so each edge finds what looser ones have stored.
        for loosening in ([ignore, force], [ignore, force, check], [chance.choice([ignore, force])], []):
            flags = [f"--origin={origin.url}", "--pass-headers=X-Pass", "--predictor=same", *loosening]
            flags += [f"--programs={chance.choice(['auto', 'bundled'])}", *["--access-scope=1"] * (check in loosening)]
            with running_edge(tmp_path, *flags) as edge:
                for number, video in chance.sample(list(enumerate(videos)), VIDEOS):
                    for _ in range(VISITS):
                        request, credentials = random_request(chance), random_credentials(chance, videos)
                        assert visit(http, edge, number, request, {video.credential: video.key}), (
                            video,
                            request,
                            flags,
                        )
                        if credentials.get(video.credential) == video.key:
                            continue
                        if visit(http, edge, number, request, credentials):
                            setting = LOOSENED_BY[video.credential]
                            is_allowed = setting in loosening and check not in loosening and request[0].endswith(".m4s")
                            assert is_allowed, (video, request, credentials, flags)
                            shared[setting] += 1
    assert set(shared) == {ignore, force}, "the test would not have seen a leak"
