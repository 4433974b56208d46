import base64
import random

import pytest

from tiled_dash.credentials import masked, may_hold_credentials, without_credentials
from tiled_dash.mpd.index import indexed
from tiled_dash.reading import read_video

URL = "http://edge/v/m.mpd"
SIGNED = b"""<?xml version="1.0"?><!-- for SECRET --><?note SECRET?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" xmlns:o="urn:mpeg:mpegI:omaf:2017" xmlns:SECRET="urn:SECRET" id="a/SECRET"
     xmlns:xlink="http://www.w3.org/1999/xlink" mediaPresentationDuration="PT8S" SECRET="1">
 <Location>m.mpd?SECRET</Location><BaseURL serviceLocation="SECRET">https://SECRET@cdn/SECRET/</BaseURL>
 <SFD path="sfd.json?t=SECRET"/>
 <Period id="main" duration="PT6S">
  <SupplementalProperty schemeIdUri="urn:mpeg:dash:urlparam:2014"><UrlQueryInfo queryString="t=SECRET"/>
  </SupplementalProperty>
  <AdaptationSet mimeType="video/mp4" codecs="avc1.64001f"><Label>SECRET</Label>
   <ContentProtection><Laurl>https://keys/SECRET</Laurl></ContentProtection>
   <SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="0,0,0,1,1,2,1"/>
   <SupplementalProperty schemeIdUri="urn:SECRET" value="SECRET"/>
   <SegmentTemplate media="$RepresentationID$/$Time%05d$.m4s?t=SECRET" initialization="a/../i.mp4" timescale="10">
    <SegmentTimeline><S t="0" d="20" r="1"/><S d="10" r="-1"/></SegmentTimeline></SegmentTemplate>
   <Representation id="low?t=SECRET" bandwidth="1"/>
   <Representation id="high" bandwidth="2" dependencyId="low?t=SECRET"/>
  </AdaptationSet>
  <AdaptationSet contentType="video">
   <SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="0,1,0,1,1,2,1"/>
   <SupplementalProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:srqr"><o:a><o:b quality_ranking="3" c="SECRET"/></o:a>
   </SupplementalProperty>
   <Representation id="r" bandwidth="1"><SegmentList duration="3"><Initialization sourceURL="i.mp4"/>
    <SegmentURL media="SECRET.mp4" mediaRange="0-9"/><SegmentURL media="2.mp4#SECRET"/></SegmentList></Representation>
  </AdaptationSet>
  <AdaptationSet><EssentialProperty schemeIdUri="urn:viewahead:2026:micro-models" value="1">
    <Model size="12" psnr="30.5 31" note="SECRET"/></EssentialProperty>
   <Representation id="m" bandwidth="1"><SegmentTemplate media="m$Number$" duration="2"/></Representation>
  </AdaptationSet>
  <AdaptationSet contentType="audio"><SegmentBase indexRange="10-99"/>
   <Representation id="a"><BaseURL>a.mp4?SECRET</BaseURL></Representation>
   <Representation id="b"><BaseURL>b.mp4?SECRET</BaseURL></Representation>
   <Representation id="c"><BaseURL>./a.mp4?SECRET</BaseURL></Representation>
  </AdaptationSet>
 </Period>
 <Period id="ad" xlink:href="https://ads/SECRET"/>
</MPD>"""


def structure(manifest):
    video = read_video(manifest, URL)
    facts = [video.segment_indices, video.obstacle, [file.index_range for file in indexed(video.manifest)]]
    manifest = video.manifest
    facts += [manifest.live, manifest.availability_start_time, manifest.time_shift_buffer_depth, bool(manifest.sfd_url)]
    for period in video.periods:
        facts += [
            period.start,
            period.duration,
            period.manifest_period.remote,
            period.layout,
            period.initialization_owners,
        ]
        facts.append([track.index for track in period.base_tracks])
        for track in period.tracks:
            facts += [track.tile, track.quality, track.above_lowest_copy, track.segment_indices]
            facts += [
                (track.start(n), track.duration(n), track.address(n).byte_range) for n in track.segment_indices[:50]
            ]
            facts.append(track.representation._replace(id="", dependency_ids=(), initialization=None, segments=None))
    return facts


def test_a_manifest_without_credentials_reads_as_the_same_video():
    copy = without_credentials(SIGNED)
    assert b"SECRET" not in copy
    assert structure(copy) == structure(SIGNED.replace(b' note="SECRET"', b""))
    period = read_video(copy, URL).periods[0]
    assert (period.key, period.initialization_owners) == ("main@0.000", (0, 0, None, 0))


def test_pseudonyms_depend_on_the_key():
    assert without_credentials(SIGNED) == without_credentials(SIGNED) != without_credentials(SIGNED, b"other")


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("/v/m.mpd?token=abc&e=12", "/v/m.mpd?token=***&e=***"),
        ("/v/m.mpd?abc", "/v/m.mpd?***"),
        ("/v/m.mpd?YWJjZA==", "/v/m.mpd?***"),
        ("/exp=17~acl=%2f*~hmac=ab/v/m.mpd", "/***/v/m.mpd"),
        ("/exp%3D17%7Ehmac%3Dab/m.mpd", "/***/m.mpd"),
        ("/v;jsessionid=12/m.mpd", "/***/m.mpd"),
        ("/eyJhbGciOiJIUzI1NiJ9.e30.abc/m.mpd", "/***/m.mpd"),
        ("https://cdn/5d41402abc4b2a76b9719d911017c592/m.mpd", "https://cdn/***/m.mpd"),
        ("/_e4Nc3iduzkWRm01TBBNYw/m.mpd", "/***/m.mpd"),
        ("https://me:word@cdn/m.mpd", "https://***@cdn/m.mpd"),
    ],
)
def test_credentials_are_masked(url, shown):
    assert masked(url) == masked(shown) == shown
    assert may_hold_credentials(url)


@pytest.mark.parametrize(
    "url",
    [
        "http://cdn:8080/123e4567-e89b-12d3-a456-426614174000/manifest.mpd",
        "/BigBuckBunny_4K_1920x1080_H264/tile_x3_y2_QP22_seg_00012.m4s",
        "/film.ism/dash/film-video=1500000-17000000000000000.dash",
        "/TearsOfSteelEquirectangular/tos_tiled_3x3_dash_track10_init.mp4",
    ],
)
def test_names_stay_readable(url):
    assert masked(url) == url
    assert not may_hold_credentials(url)


@pytest.mark.parametrize(("size", "least"), [(16, 950), (32, 995)])
def test_nearly_every_random_signature_is_recognised(size, least):
    source = random.Random(1)
    signatures = [base64.urlsafe_b64encode(source.randbytes(size)).decode().rstrip("=") for _ in range(1000)]
    assert sum(may_hold_credentials(f"/{each}/m.mpd") for each in signatures) >= least
