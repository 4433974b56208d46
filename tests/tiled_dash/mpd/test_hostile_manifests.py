import gzip
import struct
import tracemalloc

import pytest

from host_system.downloads import TooLargeError, body_of, request_without_proxy
from tests.support.stack import ScriptedOrigin
from tile_player.origin.delayed_origin import OriginResponse
from tiled_dash.credentials import without_credentials
from tiled_dash.mpd.limits import MAX_WEIGHT
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video
from tiled_dash.url_map import UrlMap

URL = "http://edge/v/m.mpd"
TEMPLATE = '<SegmentTemplate media="$RepresentationID$-$Number$" duration="1"/>'
LONG = "a" * 60_000
WEIGHT = "limit of 500,000 listed segments"


def mpd(shared=TEMPLATE, representations=1, own="", attributes="", sets=None, periods=1):
    inner = "".join(f'<Representation id="{n}">{own.format(n=n)}</Representation>' for n in range(representations))
    sets = sets or f"<AdaptationSet {attributes}>{shared}{inner}</AdaptationSet>"
    return ("<MPD>" + f'<Period duration="PT7200S">{sets}</Period>' * periods + "</MPD>").encode()


def region(x, y, columns, rows):
    return f'<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="0,{x},{y},1,1,{columns},{rows}"/>'


def grid(columns, rows):
    cells = ((x, y) for x in range(columns) for y in range(rows))
    return TEMPLATE + "".join(
        f"<AdaptationSet>{region(x, y, columns, rows)}<Representation/></AdaptationSet>" for x, y in cells
    )


def listed(count):
    return '<SegmentList duration="1">' + '<SegmentURL media="s"/>' * count + "</SegmentList>"


def timeline(entries):
    return f'<SegmentTemplate media="$Number$"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>'


def template(media):
    return f'<SegmentTemplate media="{media}" duration="1"/>'


def url_query(attributes):
    scheme = 'schemeIdUri="urn:mpeg:dash:urlparam:2014"'
    return f"<EssentialProperty {scheme}><UrlQueryInfo {attributes}/></EssentialProperty>"


HOSTILE = {
    "inherited list": (lambda: mpd(listed(130_000), 1000), WEIGHT),
    "long list": (lambda: mpd(listed(251_000), 2), WEIGHT),
    "inherited timeline": (
        lambda: mpd(timeline('<S d="1"/>' * 260_000), 1000, '<SegmentTemplate startNumber="{n}"/>'),
        WEIGHT,
    ),
    "repeats": (lambda: mpd(timeline(f'<S d="1" r="{2**63}"/>')), "limit of .* segments"),
    "periods": (lambda: mpd(periods=20_001), "20,000 Periods"),
    "tiles in many periods": (lambda: mpd(sets=grid(32, 32), periods=128), WEIGHT),
    "rows": (lambda: mpd(sets=grid(1, 65)), "64 rows"),
    "qualities": (lambda: mpd(region(0, 0, 2, 1) + TEMPLATE, 101), "100 qualities"),
    "inherited base": (lambda: mpd(f"<BaseURL>{LONG}/</BaseURL>{listed(20_000)}"), WEIGHT),
    "long base": (lambda: mpd(f"<BaseURL>{LONG * 2}/</BaseURL>"), "65,536 characters"),
    "inherited template": (lambda: mpd(template(LONG + "$Number$"), 5000), WEIGHT),
    "inherited codecs": (lambda: mpd(representations=5000, attributes=f'codecs="{LONG}"'), WEIGHT),
    "inherited query": (lambda: mpd(url_query(f'queryString="{LONG}"'), 5000), WEIGHT),
    "repeated query": (
        lambda: mpd(url_query(f'queryString="{LONG}" queryTemplate="{"$querypart$" * 5000}"')),
        "65,536 characters",
    ),
    "repeated id": (
        lambda: mpd(template("$RepresentationID$" * 3000)).replace(b'id="0"', f'id="{LONG}"'.encode()),
        "65,536 characters",
    ),
    "inherited namespace": (
        lambda: mpd("", 5000, timeline('<S d="1"/>'), f'xmlns:a="urn:{LONG}"'),
        "4,096 characters",
    ),
    "padding": (lambda: mpd(template("$Number%099d$" * 100)), "8 variables"),
    "tags": (lambda: mpd("<a/>" * 1_000_100), "1,000,000 tags"),
    "attributes": (lambda: mpd(attributes=" ".join(f'a{n}=""' for n in range(257))), "256 attributes"),
    "long attribute": (lambda: mpd(attributes=f'width="{" " * 70_000}1"'), "65,536 characters"),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_manifest_is_refused_with_the_limit(name):
    manifest, limit = HOSTILE[name]
    with pytest.raises(ManifestError, match=limit):
        read_video(manifest(), URL)


def test_pseudonyms_cannot_blow_a_manifest_up():
    with pytest.raises(ManifestError, match="65,536 characters"):
        without_credentials(mpd(template("a/" * 30_000)))


def test_a_gzip_bomb_is_not_unpacked_beyond_the_limit():
    with ScriptedOrigin() as origin:
        origin.script["/"] = OriginResponse(200, gzip.compress(bytes(2**26)), (("Content-Encoding", "gzip"),))
        with request_without_proxy("GET", f"{origin.url}/m.mpd", stream=True) as reply:
            tracemalloc.start()
            try:
                with pytest.raises(TooLargeError, match="1 MiB"):
                    body_of(reply, 2**20)
                assert tracemalloc.get_traced_memory()[1] < 2**23
            finally:
                tracemalloc.stop()


def test_a_shared_timeline_is_weighed_once():
    assert read_video(mpd(timeline('<S d="1"/>' * 7200), 72), URL).manifest.weight == 3600 + 72 * 4 + 4 + 1


def test_variables_side_by_side_are_matched_without_backtracking():
    urls = UrlMap(read_video(mpd(template("7" + "$Number$" * 8 + ".m4s")), URL))
    assert urls.locate(f"http://edge/v/7{'12' * 8}.m4s").segment_index == 11
    assert urls.locate(f"http://edge/v/7{'1' * 400}.mp4") is None


def index(durations):
    body = struct.pack(">8xIII2xH", 1, 0, 0, len(durations))
    body += b"".join(struct.pack(">II4x", 100, duration) for duration in durations)
    return struct.pack(">I4s", 8 + len(body), b"sidx") + body


def test_a_two_hour_film_in_indexed_files_is_light():
    manifest = mpd('<SegmentBase indexRange="0-86431"/>', 72, "<BaseURL>{n}.mp4?t=1</BaseURL>")
    video = read_video(manifest, URL, [index([1] * 7200)] * 72)
    assert video.manifest.weight < MAX_WEIGHT / 9
    urls = UrlMap(video)
    last = urls.locate("http://edge/v/71.mp4?t=2", (806_332, 806_431))
    assert (last.track.index, last.segment_index, last.query) == (71, 7199, "t=2")
    assert urls.names("http://edge/v/71.mp4")
    assert not any(urls.locate("http://edge/v/71.mp4", span) for span in [None, (806_332, -1), (806_432, 806_531)])


def test_an_index_is_read_once_for_all_that_share_it_and_weighed():
    uneven = index([1, 2] * 30_000)
    shared = mpd('<BaseURL>a.mp4</BaseURL><SegmentBase indexRange="0-9"/>', 1000)
    assert read_video(shared, URL, [uneven]).manifest.weight == 33_000 + 4005
    with pytest.raises(ManifestError, match=WEIGHT):
        read_video(mpd('<SegmentBase indexRange="0-9"/>', 16, "<BaseURL>{n}.mp4</BaseURL>"), URL, [uneven] * 16)
