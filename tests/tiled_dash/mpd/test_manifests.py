import pytest

from prediction.following.availability import Availability
from tests.support.manifests import TRICK_MODE_SET, URL, grid, grid_mpd, grid_video, mpd, tile_set, video_of
from tiled_dash.mpd import read_manifest
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.url_map import UrlMap
from tiled_dash.video import INITIALIZATION

FOLDER = URL.removesuffix("manifest.mpd")


def one_tile(addressing, outer=""):
    representation = f'<Representation id="hi" bandwidth="500">{addressing}</Representation>'
    return video_of(mpd(f"<Period>{outer}{tile_set('0,0,0,1,1,2,1', representation)}</Period>"))


def urls(track):
    return [track.address(segment_index).url.removeprefix(FOLDER) for segment_index in track.segment_indices]


@pytest.mark.parametrize(
    ("addressing", "expected"),
    [
        (
            '<SegmentTemplate media="$RepresentationID$/$Number%03d$" duration="4" startNumber="0"/>',
            ["hi/000", "hi/001", "hi/002"],
        ),
        ('<SegmentTemplate media="$Bandwidth%05d$$$$Number$" duration="5"/>', ["00500$1", "00500$2"]),
        ('<SegmentTemplate media="s$Number$" duration="1" startNumber="4" endNumber="5"/>', ["s4", "s5"]),
        (
            '<SegmentTemplate media="$Time$" timescale="10"><SegmentTimeline>'
            '<S t="0" d="20" r="-1"/><S t="40" d="30" r="-1"/></SegmentTimeline></SegmentTemplate>',
            ["0", "20", "40", "70"],
        ),
        (
            '<SegmentTemplate media="$Number$" startNumber="3"><SegmentTimeline>'
            '<S d="2" r="1"/><S t="6" n="9" d="2"/><S d="1"/></SegmentTimeline></SegmentTemplate>',
            ["3", "4", "9", "10"],
        ),
        (
            '<SegmentList duration="5"><SegmentURL media="a b"/><SegmentURL media="é"/></SegmentList>',
            ["a%20b", "%C3%A9"],
        ),
    ],
)
def test_segment_addresses(addressing, expected):
    video = one_tile(addressing)
    assert urls(video.periods[0].timing_track) == expected
    assert [UrlMap(video).locate(FOLDER + name).segment_index for name in expected] == list(range(len(expected)))


def is_ready(video, segment_index, now):
    (availability := Availability()).set_lateness(0.0, written_in_place=False)
    return availability.is_ready(video, video.periods[0].timing_track, segment_index, now)


def test_a_low_latency_segment_is_prefetched_only_once_whole_and_none_after_the_manifests_end():
    tiles = grid(2, 1, template='duration="4" availabilityTimeOffset="1"')
    times = 'type="dynamic" availabilityStartTime="1970-01-01T00:00:00Z" availabilityEndTime="1970-01-01T00:01:00Z"'
    video = video_of(mpd(f'<BaseURL availabilityTimeOffset="2">./</BaseURL><Period>{tiles}</Period>', times))
    assert video.periods[0].timing_track.representation.availability_time_offset == 3
    assert [is_ready(video, 0, now) for now in (3.9, 4.1, 59, 61)] == [False, True, True, False]


def test_a_trick_mode_track_is_no_quality_of_its_tile():
    (period,) = grid_video(extra=TRICK_MODE_SET).periods
    assert [track.representation.id for track in period.ladders[0]] == ["t0q0", "t0q1", "t0q2"]


def test_templates_and_base_urls_are_inherited():
    outer = '<BaseURL>a/b/</BaseURL><SegmentTemplate duration="5" initialization="$RepresentationID$.mp4"/>'
    track = one_tile('<BaseURL>../c/</BaseURL><SegmentTemplate media="$Number$"/>', outer).periods[0].timing_track
    assert urls(track) == ["a/c/1", "a/c/2"]
    assert track.address(INITIALIZATION).url == FOLDER + "a/c/hi.mp4"


def test_qualities_spread_over_adaptation_sets_without_totals_form_one_ladder():
    sets = "".join(
        tile_set(
            f"0,{x},0,100,100",
            f'<Representation id="{x}-{rate}" bandwidth="{rate}">'
            '<SegmentTemplate media="$RepresentationID$-$Number$" duration="1"/></Representation>',
        )
        for rate in (900, 100)
        for x in (100, 0)
    )
    period = video_of(mpd(f"<Period>{sets}</Period>")).periods[0]
    assert [[track.representation.id for track in ladder] for ladder in period.ladders] == [
        ["0-100", "0-900"],
        ["100-100", "100-900"],
    ]
    assert period.layout.boxes[0].tolist() == [-90, 90]


def test_segment_indices_run_on_through_periods_of_different_layouts():
    video = video_of(
        mpd(f'<Period duration="PT4S">{grid(2, 1)}</Period><Period>{grid(3, 2, "b{tile}-{quality}-$Number$")}</Period>')
    )
    assert video.segment_indices == range(10)
    assert [len(video.period_at(segment_index).layout) for segment_index in (3, 4)] == [2, 6]
    assert video.period_at(4).timing_track.address(4).url == FOLDER + "b0-0-1"
    assert video.period_at(10) is None


def test_a_live_segment_is_available_from_its_end_until_it_leaves_the_window():
    live = 'type="dynamic" availabilityStartTime="1970-01-01T00:01:40Z" timeShiftBufferDepth="PT10S"'
    video = video_of(mpd(f"<Period>{grid(2, 1)}</Period>", live))
    assert [is_ready(video, 5, now) for now in (105.9, 106.0, 117.0, 117.1)] == [
        False,
        True,
        True,
        False,
    ]


def test_the_gpac_base_track_is_needed_but_is_no_tile(gpac_video):
    period = video_of((gpac_video / "tiled.mpd").read_text()).periods[0]
    assert (period.layout.grid_shape, period.qualities) == ((6, 4), 3)
    assert [track.representation.id for track in period.base_tracks] == ["1"]
    assert period.track(23, 2).address(19).url == FOLDER + "q26_dash_track25_20.m4s"


def test_the_fingerprint_ignores_tokens_but_not_content():
    signed = [grid_video(media="{tile}-{quality}-$Number$?token=" + token).fingerprint for token in "ab"]
    assert signed[0] == signed[1] != grid_video(11, media="{tile}-{quality}-$Number$").fingerprint


@pytest.mark.parametrize("before", ["", "\r\n "])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings(encoding, before):
    text = before + '<?xml version="1.0" encoding="UTF-8"?>\r\n' + grid_mpd()
    assert len(read_manifest(text.encode(encoding), URL).periods[0].regions) == 24


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("<html/>", "root element is <html>"),
        (mpd(""), "no Period"),
        (grid_mpd()[:-20], "not well-formed"),
        (grid_mpd(template='duration="0"'), "<SegmentTemplate> at line 1: duration='0'"),
        (mpd(f"<Period>{tile_set('0,0,x', '')}</Period>"), "not a valid spatial relationship"),
        (mpd(f"<Period>{grid(1, 1)}</Period>", ""), "never end"),
        ('<!DOCTYPE MPD [<!ENTITY a "b">]>' + mpd("<Period>&a;</Period>"), "entities"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(ManifestError, match=cause):
        video_of(text)
