import random

import pytest

from tests.support.playlists import media, multivariant, segment_name
from tiled_dash.description import describe
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video
from tiled_dash.series import series_of
from tiled_dash.url_map import UrlMap

FOLDER = "http://edge.invalid/v/"
RENDITIONS = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="low",NAME="English",DEFAULT=YES,URI="en-low.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="high",NAME="English",DEFAULT=YES,URI="en-high.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="low",NAME="Deutsch, laut",URI="de.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",URI="text/en.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="English",INSTREAM-ID="CC1"
#EXT-X-STREAM-INF:BANDWIDTH=900,CODECS="hvc1.2.4.L153,mp4a.40.2",RESOLUTION=4320x2160,AUDIO="low"
video.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=950,CODECS="hvc1.2.4.L153,ec-3",RESOLUTION=4320x2160,AUDIO="high"
video.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=50,CODECS="mp4a.40.2",AUDIO="low"
en-low.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,URI="frames.m3u8"
"""
ADVERT = """#EXTM3U
#EXT-X-TARGETDURATION:4
#EXT-X-MAP:URI="film.mp4",BYTERANGE="700@0"
#EXTINF:4,
#EXT-X-BYTERANGE:1000@700
film.mp4
#EXTINF:3.5,a title, with a comma
#EXT-X-BYTERANGE:500
film.mp4
#EXT-X-DISCONTINUITY
#EXT-X-MAP:URI="/advert/init.mp4"
#EXT-X-PROGRAM-DATE-TIME:not a date
#EXTINF:2,
/advert/one.m4s
#EXT-X-ENDLIST
"""


def read(text, *playlists, name="a.m3u8"):
    return read_video(text.encode(), FOLDER + name, [each.encode() for each in playlists])


def addresses(track):
    return [track.address(index) for index in track.segment_indices]


def test_a_player_adapts_among_the_renditions_of_one_choice():
    (period,) = read(RENDITIONS).manifest.periods
    assert [(each.id, each.content_type, each.adaptation_set) for each in period.representations] == [
        ("video.m3u8", "video", 0),
        ("en-low.m3u8", "audio", 1),
        ("en-high.m3u8", "audio", 1),
        ("de.m3u8", "audio", 2),
        ("text/en.m3u8", "text", 3),
    ]
    assert [(each.bandwidth, each.width) for each in period.representations[:2]] == [(900, 4320), (50, 0)]


def test_a_playlist_that_could_not_be_had_leaves_the_others_playable():
    video = read(multivariant(), "", media("high"))
    assert [track.representation.id for track in video.periods[0].tracks] == ["high.m3u8"]
    assert describe(video)["warnings"] == ["low.m3u8 could not be had"]
    assert (video.obstacle, read(multivariant()).obstacle[:8]) == (None, "unlisted")


@pytest.mark.parametrize("spelling", [str, lambda text: "\ufeff" + text.replace("\n", " \r\n\r\n")])
def test_ranges_follow_each_other_and_a_discontinuity_may_bring_another_map(spelling):
    film, advert = read(spelling(ADVERT)).periods
    assert addresses(film.tracks[0]) == [(FOLDER + "film.mp4", (700, 1699)), (FOLDER + "film.mp4", (1700, 2199))]
    assert film.tracks[0].representation.initialization == (FOLDER + "film.mp4", (0, 699))
    assert advert.tracks[0].representation.initialization == ("http://edge.invalid/advert/init.mp4", None)
    assert (film.duration, advert.start, advert.tracks[0].start(2)) == (7.5, 7.5, 7.5)


def test_a_live_segment_keeps_its_index_and_its_series_as_the_window_moves():
    delta = media("low", range(7, 9), ended=False).replace("SEQUENCE:7", "SEQUENCE:5\n#EXT-X-SKIP:SKIPPED-SEGMENTS=2")
    versions = [read(text) for text in (media("low", range(4, 8), ended=False), delta)]
    found = [UrlMap(video).locate(FOLDER + segment_name("low", 7)) for video in versions]
    assert [each.segment_index for each in found] == [7, 7]
    assert len({(each.period.key, series_of(each.track)) for each in found}) == 1
    assert all(video.manifest.live for video in versions)


def test_a_gap_has_no_address_on_the_edge_and_an_unfinished_segment_none_at_all():
    text = '#EXTM3U\n#EXT-X-GAP\n#EXTINF:1,\na.ts\n#EXTINF:1,\nb.ts\n#EXT-X-PART:DURATION=0.2,URI="c.0.ts"\n#EXTINF:1,'
    assert [each.url.startswith(FOLDER) for each in addresses(read(text).periods[0].tracks[0])] == [False, True]


def test_variables_come_from_the_text_the_query_and_the_multivariant_playlist():
    parent = '#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM="token"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow.m3u8?t={$token}\n'
    child = '#EXTM3U\n#EXT-X-DEFINE:IMPORT="token"\n#EXT-X-DEFINE:NAME="x",VALUE="y"\n#EXTINF:1,\n{$x}.ts?t={$token}\n'
    video = read(parent, child, name="a.m3u8?token=ann")
    assert video.manifest.playlist_urls == (FOLDER + "low.m3u8?t=ann",)
    assert addresses(video.periods[0].tracks[0]) == [(FOLDER + "y.ts?t=ann", None)]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("#EXTINF:soon,\na.ts", "line 2, #EXTINF"),
        ("#EXTINF:nan,\na.ts", "EXTINF"),
        ("#EXT-X-BYTERANGE:9@0\na.ts", "EXTINF"),
        ("#EXTINF:1,\n#EXT-X-BYTERANGE:0@5\na.ts", "BYTERANGE"),
        ("#EXT-X-MEDIA-SEQUENCE:-1\n#EXTINF:1,\na.ts", "MEDIA-SEQUENCE"),
        ("#EXT-X-MAP:BYTERANGE=1\n#EXTINF:1,\na.ts", "uri"),
        ("".join(f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{number}\n" for number in range(257)), "256 renditions"),
        (f'#EXT-X-DEFINE:NAME="x",VALUE="{"y" * 9000}"\n' + "{$x}" * 9000, "variables"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_its_cause(lines, cause):
    with pytest.raises(ManifestError, match=cause):
        read(f"#EXTM3U\n{lines}\n")


def test_a_damaged_playlist_is_read_or_refused():
    chance, refused = random.Random(1), 0
    for _ in range(600):
        texts = [RENDITIONS, ADVERT, media("low", range(3, 6), ended=False)]
        at = chance.randrange(len(texts[which := chance.randrange(3)]))
        damage = chance.choice(["", "\n", "-", ",", '"', "=", "9" * 400, "//[", "inf", "@"])
        texts[which] = texts[which][:at] + damage + texts[which][at + chance.randrange(12) :]
        try:
            describe(video := read(*texts))
            UrlMap(video)
        except ManifestError:
            refused += 1
    assert 0 < refused < 300
