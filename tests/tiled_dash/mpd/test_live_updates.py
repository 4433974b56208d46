"""A live version that is read with the help of an earlier one is just what it would be without."""

import pytest

from tests.support.live import listed_tiles, live_mpd
from tests.support.manifests import AUDIO, URL, grid, mpd
from tiled_dash.description import describe
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.reading import read_video

FIRST = live_mpd(0, listed_tiles(5, 9) + AUDIO)
NEXT = live_mpd(0, listed_tiles(6, 10) + AUDIO)
ADVERT = f'<Period id="ad" start="PT10S">{grid(2, 1, "ad/{tile}-{quality}-$Number$")}</Period>'


def inherited(entries, number=1):
    timeline = f"<SegmentTimeline>{entries}</SegmentTimeline>"
    shared = f'<SegmentTemplate timescale="10" startNumber="{number}">{timeline}</SegmentTemplate>'
    return live_mpd(0, shared + grid(template=""))


def listed(entries):
    urls = '<SegmentURL media="a"/><SegmentURL media="b"/>'
    inner = f"<SegmentList><SegmentTimeline>{entries}</SegmentTimeline>{urls}</SegmentList>"
    return live_mpd(0, f"<AdaptationSet><Representation>{inner}</Representation></AdaptationSet>")


def read(text, earlier=None):
    return read_video(text.encode(), URL, earlier=earlier, with_next_segment=True)


def facts(video):
    times = [
        (track.segment_indices[:20], track.start(track.first_segment_index), track.segments.timeline.unlisted)
        for period in video.periods
        for track in period.tracks
    ]
    return describe(video), times, video.manifest.weight, video.manifest.availability_start_time


UPDATES = {
    "the window moves": (FIRST, NEXT, True),
    "one tile lags": (FIRST, NEXT.replace('r="4"', 'r="3"', 1), True),
    "one tile is renumbered": (FIRST, NEXT.replace('startNumber="6"', 'startNumber="60"', 1), True),
    "the start drifts": (FIRST, live_mpd(3, listed_tiles(6, 10) + AUDIO), True),
    "updates end": (FIRST, NEXT.replace('minimumUpdatePeriod="PT1S"', ""), True),
    "more entries, inherited": (inherited('<S t="0" d="10"/>'), inherited('<S t="10" d="9"/> <S d="11"/>', 2), True),
    "a warning": (FIRST.replace(".m4s", "$x"), NEXT.replace(".m4s", "$x"), True),
    "a tile has no segments": (FIRST, NEXT.replace('<S t="5" d="1" r="4"/>', "", 3), False),
    "a tile gets segments": (FIRST.replace('<S t="4" d="1" r="4"/>', "", 3), NEXT, False),
    "a token": (FIRST, NEXT.replace(".m4s", ".m4s?token=bob"), False),
    "another base": (FIRST, NEXT.replace("<Period", "<BaseURL>other/</BaseURL><Period"), False),
    "other bandwidths": (FIRST, NEXT.replace('"37600"', '"999999"'), False),
    "an advert ends the Period": (FIRST, live_mpd(0, listed_tiles(6, 10) + AUDIO, ADVERT), False),
    "the broadcast ends": (
        FIRST,
        mpd(f'<Period id="0" start="PT0S">{listed_tiles(6, 10) + AUDIO}</Period>'),
        False,
    ),
    "a list is retimed": (listed('<S t="0" d="1" r="1"/>'), listed('<S t="8" d="2" r="1"/>'), False),
}


@pytest.mark.parametrize("name", UPDATES)
def test_an_earlier_version_changes_nothing_but_the_work(name):
    before, after, is_reused = UPDATES[name]
    earlier = read(before)
    earlier_facts = facts(earlier)
    updated = read(after, earlier)
    assert facts(updated) == facts(read(after)) != earlier_facts
    assert facts(earlier) == earlier_facts
    assert (updated.periods[0].layout is earlier.periods[0].layout) == is_reused


def test_a_faulty_timeline_is_refused_in_an_update_too():
    with pytest.raises(ManifestError, match="d='0' is not a valid positive number"):
        read(NEXT.replace('d="1"', 'd="0"'), read(FIRST))


def test_tiles_that_spell_out_the_same_timeline_share_it():
    assert len({track.segments.timeline for track in read(live_mpd(0, listed_tiles(5, 9))).periods[0].tracks}) == 1
