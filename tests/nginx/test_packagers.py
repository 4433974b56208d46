"""Manifests and origins as packagers make them: several BaseURLs, a mistaken scheme, subtitles and redirects."""

import pytest

from edge_app.settings import values
from edge_app.web.rewriting import point_at_edge
from tests.support.manifests import mpd
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse


def one_track(name="v", ending="m4s", kind="video/mp4", inside=""):
    template = f'<SegmentTemplate media="{name}-$Number$.{ending}" duration="1"/>'
    own = f'<Representation id="{name}" bandwidth="9000">{template}</Representation>'
    return f'<AdaptationSet mimeType="{kind}">{inside}{own}</AdaptationSet>'


def bases(*urls):
    return "".join(f"<BaseURL>{url}</BaseURL>" for url in urls)


@pytest.mark.parametrize("first", ["http://far.invalid/a/", "a/"], ids=["elsewhere", "on the edge too"])
@pytest.mark.parametrize("level", ["MPD", "AdaptationSet"])
def test_a_player_that_takes_the_second_base_url_is_prefetched_for(site, first, level):
    stated = {"MPD": "", "AdaptationSet": ""} | {level: bases(first, f"{site.origin.url}{site.folder}b/")}
    period = f"<Period>{one_track(inside=stated['AdaptationSet'])}</Period>"
    site.open(mpd(stated["MPD"] + period, 'mediaPresentationDuration="PT2000S"'))
    numbers = iter(range(10, 2000))
    eventually(lambda: site.get(f"b/v-{next(numbers)}.m4s").headers["X-Cache"] == "HIT")


@pytest.mark.parametrize(
    ("origin", "named", "is_rewritten"),
    [
        ("https://media.example", "http://media.example", True),
        ("https://media.example", "http://media.example:80", True),
        ("https://media.example", "http://media.example:443", True),
        ("http://media.example/films", "HTTPS://media.example:443/films", True),
        ("https://media.example:8443", "http://media.example:8443", True),
        ("https://media.example:8443", "http://media.example", False),
        ("https://media.example", "http://media.example:8080", False),
        ("https://media.example", "http://media.example.org", False),
    ],
)
def test_an_origin_may_mistake_its_scheme(origin, named, is_rewritten):
    text = mpd(bases(f"{named}/v/")).encode()
    assert point_at_edge(text, values.origin(origin)) == (mpd(bases("/v/")).encode() if is_rewritten else text)


def test_a_redirect_to_tls_is_not_turned_into_a_loop(site):
    secure = site.origin.url.replace("http:", "https:") + f"{site.folder}a.m4s"
    site.serve("a.m4s", OriginResponse(301, headers=(("Location", secure),)))
    assert site.get("a.m4s").headers["Location"] == secure
    assert "http://media.example" in values.origin("https://media.example").redirect_spellings


def watch_subtitles(site):
    site.serve("named", b"WEBVTT\n", Content_Type="text/plain")
    site.serve("typed", b"<tt/>", Content_Type="application/ttml+xml")
    site.serve("listed", b"<tt/>", Content_Type="text/xml")
    site.serve("unlisted", b"<time/>", Content_Type="text/xml")
    site.open(mpd(f"<Period>{one_track()}{one_track('listed', 'xml', 'application/ttml+xml')}</Period>"))
    for name in ("named.vtt", "typed"):
        assert [site.get(name).headers["X-Cache"] for _ in range(2)] == ["MISS", "HIT"]
    site.get("unlisted.xml")
    eventually(lambda: site.get("listed-5.xml").headers["X-Cache"] == "HIT")
    assert site.get("unlisted.xml").headers["X-Cache"] == "MISS"


def test_subtitles_are_segments_by_name_by_type_or_by_their_manifest(site):
    watch_subtitles(site)


def test_so_they_are_under_the_settings_for_segments(own_site):
    watch_subtitles(own_site("--force-caching", "--ignore-query=token"))


def test_redirected_segments_are_named_as_the_cause_without_any_prefetch_failing(site):
    site.open(mpd(f"<Period>{one_track()}</Period>"))
    site.serve("v-5", OriginResponse(302, headers=(("Location", "http://bucket.invalid/5?sig=a%2Fb"),)))
    assert site.get("v-5.m4s").headers["Location"] == "http://bucket.invalid/5?sig=a%2Fb"
    assert eventually(lambda: site.row()["not_prefetched"]).startswith("redirected")
    assert "`--origin`" in site.edge.admin(f"/api/videos/{site.row()['id']}")["advice"][0]["cure"]
