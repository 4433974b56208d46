import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.manifests import URL, grid_video
from tiled_dash.cmcd import ClientData, cmcd_argument, read_cmcd, split_cmcd
from tiled_dash.url_map import UrlMap

FOLDER = URL.removesuffix("manifest.mpd")


@pytest.mark.parametrize(
    "media",
    [
        "seg-str{quality}-demuxed{tile}-$Number$.m4s",
        "$Number%05d$/{tile}/{quality}.m4s",
        "{quality}_{tile}_1$Number%02d$7.m4s",
        "a b/é{tile}_{quality}_$Time$",
        "{tile}/{quality}/$Number$/$Time$.m4s",
        "segment?tile={tile}&amp;q={quality}&amp;n=$Number$",
        "$RepresentationID$-$Bandwidth$-$Number$.m4s?key=1",
    ],
)
def test_every_address_leads_back_to_its_track_and_segment(media):
    video = grid_video(12, media=media, template='timescale="90" duration="90" initialization="$RepresentationID$.mp4"')
    urls, period = UrlMap(video), video.periods[0]
    for track in period.tracks:
        for segment_index in [-1, *track.segment_indices]:
            assert urls.locate(track.address(segment_index).url) == (period, track, segment_index, None)


@pytest.mark.parametrize(
    "name", ["t0-q0-0.m4s", "t0-q0-11.m4s", "t0-q0-01.m4s", "t24-q0-1.m4s", "t0-q0-1.m4s.bak", "../t0-q0-1.m4s"]
)
def test_other_urls_are_unknown(name):
    assert UrlMap(grid_video()).locate(FOLDER + name) is None


def test_a_viewers_own_query_is_kept():
    located = UrlMap(grid_video()).locate(FOLDER + "t3-q2-5.m4s?token=x1")
    assert (located.track.tile, located.track.quality, located.segment_index, located.query) == (3, 2, 4, "token=x1")


@given(
    st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=40), st.sampled_from(["", "a=1&", "a=1&b&"])
)
def test_client_data_survives_the_query(session, others):
    sent = ClientData(session, "../a b.m4s", 1.5, (-170.5, 20.0))
    target, text = split_cmcd(f"/t.m4s?{others}{cmcd_argument(sent)}")
    assert read_cmcd(text) == sent
    assert target == f"/t.m4s?{others}".rstrip("?&")
