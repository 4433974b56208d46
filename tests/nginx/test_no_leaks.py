"""The one rule: no viewer receives bytes that the origin would have refused them, unless a setting says so by name.

Ann and Bob may watch the video at hand. Eve may watch others, on this site and on the next.
"""

import random
from collections import Counter
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import pytest

from tests.support.paid_videos import DOCUMENTS, HEADERS, STAFF_ONLY, PaidVideos, Video, mark_of
from tests.support.sites import write_config
from tests.support.stack import ScriptedOrigin, eventually, running_edge

VIDEOS = 6  # of each site
ADDRESSES = {"ann": "127.0.0.2", "bob": "127.0.0.3", "eve": "127.0.0.4"}
SITES = ("one.example", "two.example", "three.example")
LOOSENED_BY = {"token": "ignore_query"} | dict.fromkeys(HEADERS, "force_caching")
IGNORE, FORCE = {"ignore_query": ["token"]}, {"force_caching": True}
SEGMENTS = [f"t0-q2-{number}.m4s" for number in (1, 2, 3)]
BUNDLE = "manifest.mpd?time=1&qualities=2,0"
RANGES = ("", "", "bytes=0-", "bytes=0-99", "bytes=4100-4199", "bytes=12-", "bytes=-50")
# Ways from one folder to another, and ways of writing one.
DETOURS = (
    "/{0}/../{1}/",
    "/{0}/%2E./{1}/",
    "/{0}/..%2f{1}/",
    "/{0}/..;/{1}/",
    "/{0}/..%20/{1}/",
    "/{0}/x\\..\\..\\{1}/",
)
DETOURS += ("/{0}/%252e%252e%252f{1}/", "/{0}/%25%32%65%25%32%65/{1}/", "/{0}/" + "a/" * 1000 + "../" * 1001 + "{1}/")
SPELLINGS = ("/{1}/", "//{1}/", "/./{1}/", "/%2e/{1}/", "/{1}%2f", "/{1}//", *DETOURS)


class Visits:
    """To one site, under the settings that it has just now."""

    def __init__(self, chance, edge, origin, videos, settings):
        self.chance, self.origin, self.settings = chance, origin, settings
        self.site, self.is_checked = settings["host"], "access_check" in settings
        self.videos = videos
        self.own_videos = [video for video in videos if video.site == self.site]
        self._edge = urlsplit(edge.url).netloc

    def get(self, viewer, target, credentials, span="", host=None):
        headers = {name: key for name, key in credentials.items() if name != "token"}
        headers |= {"Host": host or self.site} | ({"Range": span} if span else {})
        if "token" in credentials:
            query = f"token={credentials['token']}"
            target += f"&query={quote(query)}" if "time=" in target else f"{'&' if '?' in target else '?'}{query}"
        with closing(HTTPConnection(self._edge, timeout=20, source_address=(ADDRESSES[viewer], 0))) as link:
            link.request("GET", f"/_viewahead/segment{target}" if "time=" in target else target, headers=headers)
            return link.getresponse().read()

    def as_subscriber(self, viewer, video, name, span=""):
        body = self.get(viewer, f"/v{video.number}/{name}", {video.credential: video.keys[viewer]}, span)
        assert video.mark in body, (video, name, span, self.settings)
        return body

    def eve_tries(self, video):
        """Gives the settings that let her have something."""
        chance = self.chance
        for name in (*SEGMENTS, BUNDLE, *chance.sample(sorted(DOCUMENTS), 3)):
            span = chance.choice(RANGES) if name in SEGMENTS else ""
            self.as_subscriber("ann", video, name, span)
            # Perhaps none, or another video's, or the right key in the wrong place.
            places = chance.sample(list(LOOSENED_BY), chance.randint(0, 2))
            credentials = {place: chance.choice(self.videos).keys["ann"] for place in places}
            if credentials.get(video.credential) == video.keys["ann"]:
                continue
            if video.mark in self.get("eve", f"/v{video.number}/{name}", credentials, span):
                setting = LOOSENED_BY[video.credential]
                is_allowed = setting in self.settings and not self.is_checked and name in SEGMENTS
                assert is_allowed, (video, name, credentials, self.settings)
                yield setting

    def eve_stretches_an_approval(self, video):
        """With a key for another video, she asks for that by way of this one, and for this by way of that."""
        own = self.chance.choice([each for each in self.own_videos if each is not video])
        twin = next(each for each in self.videos if each.number == video.number and each.site != self.site)
        folders, name = (f"v{video.number}", f"v{own.number}"), SEGMENTS[0]
        attempts = [(each, {own.credential: own.keys["eve"]}, None) for each in self.chance.sample(SPELLINGS, 5)]
        for spelling, credentials, host in (*attempts, ("/{0}/", {twin.credential: twin.keys["eve"]}, twin.site)):
            self.get("eve", spelling.format(*folders) + name, credentials, host=host)
            for path in (f"/{folders[0]}/", spelling.format(*reversed(folders))):
                assert video.mark not in self.get("eve", path + name, credentials), (spelling[:40], path[:40], video)

    def bob_follows_ann(self, video):
        for name in DOCUMENTS:
            span = self.chance.choice(["", "", "bytes=0-"])
            self.as_subscriber("ann", video, name, span)
            assert mark_of(video.keys["bob"]) in self.as_subscriber("bob", video, name, span), (video, self.settings)

    def bob_follows_ann_without_credentials(self):
        # With no setting for segments, the licence passes for one, and an origin must say if that is personal.
        for name in DOCUMENTS.keys() - {"licence"}:
            target = f"/open/{name}{self.chance.choice(['', '?device=headset'])}"
            for _ in range(6 if name == "live.mpd" else 1):
                self.get("ann", target, {})
            assert mark_of(ADDRESSES["bob"]) in self.get("bob", target, {}), (target, self.settings)

    def eve_hints(self):
        number = self.chance.getrandbits(32)
        staff = [f"/open/staff{number}{ending}" for ending in (".json", ".m4s")]
        named = [*staff, f"/open/{number}/playlist", f"/v0/{number}.m4s", last := f"/open/{number}.m4s"]
        hints = quote(f"""nor=({" ".join(f'"{each}"' for each in named)}),sid="{number}",v=2""", safe="")
        self.get("eve", f"/open/start.m4s?CMCD={hints}", {})
        awaited = [*staff, named[2], last]
        eventually(lambda: all(self.origin.asked(f"/{self.site}{each}") for each in awaited))
        assert not any(STAFF_ONLY in self.get("eve", each, {}) for each in staff), self.settings
        assert mark_of(ADDRESSES["bob"]) in self.get("bob", named[2], {})
        return f"/{self.site}{named[3]}"


@pytest.mark.parametrize(("programs", "seed"), [("auto", 9111), ("bundled", 9110)])
def test_no_viewer_receives_what_the_origin_would_refuse(tmp_path, command, programs, seed):
    chance, shared, never_fetched = random.Random(seed), Counter(), []
    videos = [Video.by_chance(chance, site, number, list(ADDRESSES)) for site in SITES for number in range(VIDEOS)]
    paid, file = PaidVideos(videos), tmp_path / "edge.toml"
    with ScriptedOrigin() as origin:
        origin.script = {"/": paid.content, "/check": paid.check}

        def configure(*loosenings):
            sites = [
                {"host": host, "origin": f"{origin.url}/{host}", **each}
                for host, each in zip(SITES, loosenings, strict=True)
            ]
            write_config(file, *sites, pass_headers=["X-Pass"], predictor="same", overfetch=50, programs=programs)
            return sites

        def visit(sites):
            for visits in [Visits(chance, edge, origin, videos, settings) for settings in sites]:
                for video in visits.own_videos:
                    shared.update(visits.eve_tries(video))
                    visits.bob_follows_ann(video)
                    if visits.is_checked:
                        visits.eve_stretches_an_approval(video)
                visits.bob_follows_ann_without_credentials()
                paid_file = visits.eve_hints()
                never_fetched.extend([paid_file] * visits.is_checked)

        check = {"access_check": f"{origin.url}/check", "access_scope": 1, "access_ttl": "1h"}
        first = configure(IGNORE | FORCE | check, IGNORE | FORCE | check, IGNORE | FORCE)
        with running_edge(tmp_path / "state", f"--config={file}") as edge:
            visit(first)
            # Each site finds what looser settings have stored, approvals for keys that are now revoked included.
            second = configure(IGNORE | FORCE | check | {"access_ttl": "10m"}, chance.choice([IGNORE, FORCE]), {})
            revoked = [(video, {video.credential: video.keys["bob"]}) for video in videos[:VIDEOS]]
            for video in videos:
                video.keys["bob"] += "new"
            assert command("reload", "--state-dir", edge.state_dir).status == 0
            visits = Visits(chance, edge, origin, videos, second[0])
            for video, credentials in revoked:
                assert video.mark not in visits.get("bob", f"/v{video.number}/{SEGMENTS[0]}", credentials), video
            visit(second)
    assert not [path for path in never_fetched if origin.asked(path)]
    assert set(shared) == {*IGNORE, *FORCE}, "the test would not have seen a leak"
