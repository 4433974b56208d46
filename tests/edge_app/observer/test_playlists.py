"""HLS through a whole edge."""

import pytest

from edge_app.observer.manifests.version import ManifestVersion
from edge_app.observer.manifests.video_store import VideoStore
from tests.support.manifests import mpd
from tests.support.playlists import media, multivariant, segment_name
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse

PLAYLIST_TYPE = "application/vnd.apple.mpegurl"


def publish(site, *numbers, **options):
    for rendition in ("low", "high"):
        site.serve(f"{rendition}.m3u8", media(rendition, *numbers, **options))


def rows(site):
    return [row for row in site.edge.stats()["videos"] if row["path"].startswith(site.folder)]


def audience(site):
    return site.edge.admin(f"/api/videos/{site.row()['id']}")["audience"]


def prefetched(site):
    calls = (call for call in list(site.origin.calls) if call.headers.get("user-agent") == "Viewahead")
    return [call.target.removeprefix(site.at_origin) for call in calls if call.path.startswith(site.at_origin)]


def test_the_next_segment_is_prefetched_and_so_is_that_of_the_playlist_asked_for(site, command):
    publish(site)
    site.open(multivariant(), "master.m3u8")
    site.get("low.m3u8")
    site.get(segment_name("low", 5))
    site.await_prefetch(segment_name("low", 6))
    assert segment_name("high", 6) not in site.asked()
    site.get("high.m3u8")
    site.await_prefetch(segment_name("high", 6))
    assert [row["path"] for row in rows(site)] == [f"{site.folder}master.m3u8"]

    eventually(lambda: site.get(segment_name("high", 6)).headers["X-Cache"] == "HIT")
    purged = command("purge", site.folder, "--forget", f"--admin={site.edge.admin_url}", "--json").json()
    assert (purged["videos_forgotten"], site.get(segment_name("low", 5)).headers["X-Cache"]) == (1, "MISS")


def test_a_media_playlist_under_any_name_is_a_video_until_its_multivariant_one_comes(site):
    site.serve("list", media("low"), Content_Type=PLAYLIST_TYPE)
    assert site.get("list").text == media("low")
    eventually(site.row)
    site.get(segment_name("low", 0))
    site.await_prefetch(segment_name("low", 1))
    site.open("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9\nlist\n", "master.m3u8")
    eventually(lambda: [row["path"] for row in rows(site)] == [f"{site.folder}master.m3u8"])


def test_playlists_that_need_a_cookie_are_read_as_viewers_fetch_them(site):
    site.serve(
        "low.m3u8",
        lambda call: OriginResponse(200, media("low").encode()) if "cookie" in call.headers else OriginResponse(403),
    )
    site.open(multivariant(), "master.m3u8")
    assert site.row()["not_prefetched"].startswith("unlisted")
    site.get("low.m3u8", Cookie="ann")
    site.get(segment_name("low", 0))
    site.await_prefetch(segment_name("low", 1))
    assert [row["not_prefetched"] for row in rows(site)] == [None]


@pytest.mark.parametrize("ended", [True, False], ids=["on demand", "live"])
def test_viewers_with_tokens_share_a_video_and_each_prefetch_has_its_own_viewers(site, ended):
    def answer(call):
        name, _, token = call.target.removeprefix(site.at_origin).partition(".m3u8")
        text = multivariant(token) if name == "master" else media(name, query=token, ended=ended)
        return OriginResponse(200, text.encode())

    for name in ("master", "low", "high"):
        site.serve(f"{name}.m3u8", answer)
    for viewer, number in (("ann", 3), ("bob", 9), ("ann", 4)):
        for name in ("master.m3u8", "low.m3u8", segment_name("low", number)):
            site.get(f"{name}?token={viewer}", User_Agent=viewer)
        site.await_prefetch(segment_name("low", number + 1))
    site.get("high.m3u8?token=bob", User_Agent="bob")
    site.await_prefetch(segment_name("high", 10))
    assert {each for each in prefetched(site) if ".ts" in each} - {f"{segment_name('low', 6)}?token=ann"} <= {
        *(f"{segment_name('low', number)}?token=ann" for number in (4, 5)),
        *(f"{segment_name(rendition, 10)}?token=bob" for rendition in ("low", "high")),
    }
    assert len(rows(site)) == 1


def test_a_malformed_playlist_is_named_and_the_others_are_followed_by_themselves(site):
    site.serve("low.m3u8", media("low"))
    site.serve("high.m3u8", "#EXTM3U\n#EXTINF:soon,\na.ts")
    site.open(multivariant(), "master.m3u8")
    assert site.row()["not_prefetched"] == "unparsed: high.m3u8: the playlist is malformed at line 2, #EXTINF"
    site.get("low.m3u8")
    site.get(segment_name("low", 0))
    site.await_prefetch(segment_name("low", 1))
    assert site.asked("high") == ["high.m3u8"]


def test_videos_that_differ_only_in_their_query_stay_apart(site):
    def answer(call):
        name, _, video = call.target.removeprefix(site.at_origin).partition(".m3u8?id=")
        text = multivariant(f"?id={video}") if name == "master" else media(f"{video}/{name}")
        return OriginResponse(200, text.encode())

    for name in ("master", "low", "high"):
        site.serve(f"{name}.m3u8", answer)
    for video in ("opera", "match"):
        for name in (f"master.m3u8?id={video}", f"low.m3u8?id={video}", segment_name(f"{video}/low", 0)):
            site.get(name)
        site.await_prefetch(segment_name(f"{video}/low", 1))
    assert [row["path"] for row in rows(site)] == [f"{site.folder}master.m3u8"] * 2


def test_a_live_segment_is_prefetched_before_its_viewer_hears_of_it_and_the_end_purges_nothing(site):
    publish(site, range(4), ended=False)
    site.open(multivariant(), "master.m3u8")
    site.get("low.m3u8", Range="bytes=0-")  # as FFmpeg asks
    site.get(segment_name("low", 3))
    publish(site, range(1, 5), ended=False)
    site.await_prefetch(segment_name("low", 4))
    assert site.row()["live"]
    assert site.asked("high") == ["high.m3u8"]

    publish(site, range(2, 6))
    site.get("low.m3u8")
    site.get(segment_name("low", 4))
    site.await_prefetch(segment_name("low", 5))
    assert [row["live"] for row in rows(site)] == [False]
    assert site.get(segment_name("low", 3)).headers["X-Cache"] == "HIT"


@pytest.mark.parametrize("had_ended", [False, True])
def test_a_broadcast_that_starts_again_under_the_same_names_is_purged(site, had_ended):
    counted = {"name": lambda rendition, number: f"{rendition}{number}.ts"}
    publish(site, range(20, 24), ended=had_ended, **counted)
    site.open(multivariant(), "master.m3u8")
    assert [site.get("low9.ts").headers["X-Cache"] for _ in range(2)] == ["MISS", "HIT"]
    site.serve("low9.ts", b"the new broadcast")
    publish(site, range(2), ended=False, **counted)
    site.get("low.m3u8")
    eventually(lambda: site.get("low9.ts").content == b"the new broadcast")


def test_apples_session_header_tells_viewers_apart(site):
    site.open(media("low"), "low.m3u8")
    for number, session in enumerate(("5E1A-1", "5E1A-2", "5E1A-1")):
        site.get(segment_name("low", number), X_Playback_Session_Id=session)
    eventually(lambda: sorted(viewer["position"] for viewer in audience(site)) == [1, 2])


def test_cmaf_under_both_formats_is_fetched_once_and_each_viewer_counts_for_their_own(site):
    template = '<SegmentTemplate media="$Number$.m4s" duration="1"/><Representation id="v" bandwidth="9"/>'
    site.serve("a.mpd", mpd(f'<Period><AdaptationSet contentType="video">{template}</AdaptationSet></Period>'))
    site.serve("a.m3u8", media("", range(1, 9), name=lambda _, number: f"{number}.m4s"))
    for player in ("a.mpd", "a.m3u8"):
        site.get(player, User_Agent=player)
    eventually(lambda: len(rows(site)) == 2)
    for player in ("a.mpd", "a.m3u8"):
        site.get("3.m4s", User_Agent=player)
        site.await_prefetch("4.m4s")
    eventually(lambda: [row["viewers"] for row in rows(site)] == [1, 1])
    assert site.asked("3") + site.asked("4") == ["3.m4s", "4.m4s"]


def test_subtitles_are_prefetched_and_hit(site):
    site.serve("text-", b"WEBVTT\n", Content_Type="text/vtt")
    site.open(media("text", name=lambda _, number: f"text-{number}.vtt"), "text.m3u8")
    site.get("text-0.vtt")
    site.await_prefetch("text-1.vtt")
    eventually(lambda: site.get("text-1.vtt").headers["X-Cache"] == "HIT")


def test_urls_that_name_the_origin_lead_to_the_edge(site):
    def playlist(server, tags=""):
        start = f"{server}{site.folder}"
        return media("a", range(2), tags=f'{tags}#EXT-X-MAP:URI="{start}i.mp4"\n', name=lambda *_: f"{start}a.m4s")

    assert site.open(playlist(site.origin.url), "a.m3u8").text == playlist("")
    low_latency = playlist(site.origin.url, "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n")
    assert site.open(low_latency, "b.m3u8").text == low_latency


def test_a_blocking_reload_reaches_the_origin_as_it_is_and_never_the_app(site):
    site.serve("a.m3u8", lambda call: OriginResponse(200, f"#EXTM3U\n#{call.target}".encode(), delay=0.2))
    for query in ("?_HLS_msn=0&_HLS_part=1", "?_HLS_msn=0&_HLS_part=2&_HLS_skip=YES"):
        reply = site.get(f"a.m3u8{query}", Accept_Encoding="gzip")
        assert reply.text.endswith(query)
        assert "Content-Encoding" not in reply.headers
    assert len(site.asked()) == 2
    assert site.get("a.m3u8", Accept_Encoding="gzip").headers["Content-Encoding"] == "gzip"


@pytest.mark.parametrize(("name", "size"), [("key", 16), ("key.ts", 16), ("wrapped.key", 2000)])
def test_a_key_is_never_stored(site, name, size):
    site.serve(name, bytes(size), Cache_Control="max-age=600")
    for headers in ({}, {}, {"Range": "bytes=0-"}):
        assert site.get(name, **headers).content == bytes(size)
    assert len(site.asked()) == 3


def test_a_browsers_if_range_hits_a_stored_range_only_of_the_same_file(site):
    stated = ("Content-Range", "bytes 100-199/5000"), ("ETag", '"a"')
    site.serve("film.mp4", OriginResponse(206, bytes(100), stated))
    site.get("film.mp4", Range="bytes=100-199")
    reply = site.get("film.mp4", Range="bytes=100-199", If_Range='"a"')
    assert (reply.status_code, reply.headers["X-Cache"], len(reply.content), len(site.asked())) == (206, "HIT", 100, 1)
    site.serve("film.mp4", bytes(5000), ETag='"c"')
    reply = site.get("film.mp4", Range="bytes=100-199", If_Range='"b"')
    assert (reply.status_code, len(reply.content)) == (200, 5000)


def test_a_stored_video_keeps_its_media_playlists(tmp_path):
    texts = {"/v/low.m3u8": b"", "/v/high.m3u8": media("high").encode()}
    version = ManifestVersion.read("/v/master.m3u8", multivariant().encode()).with_playlists(texts)
    (store := VideoStore(tmp_path, "origin")).save("video", version)
    assert (store.load("video").playlists, store.load("video").signature) == (texts, version.signature)
