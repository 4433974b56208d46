"""The browser's reader of manifests beside the edge's."""

import pytest

from tests.support.manifests import TRICK_MODE_SET, URL, grid, grid_mpd, mpd, untiled_sets, video_of
from tests.support.web_player import static_host
from tile_player import WEB_PLAYER

NUMBERED = '<SegmentTimeline><S d="2" r="1"/><S t="6" n="9" d="2"/><S d="1"/></SegmentTimeline>'


@pytest.mark.parametrize(
    ("template", "rest"),
    [
        ('duration="1" startNumber="4" endNumber="6"', {}),
        ('startNumber="3"', {"inner": NUMBERED}),
        ('duration="4"', {"extra": TRICK_MODE_SET}),
    ],
    ids=["endNumber", "S@n", "trick mode"],
)
def test_both_find_the_same_segments(page, template, rest):
    text = grid_mpd(template=f'initialization="i.mp4" {template}', **rest)
    with static_host(WEB_PLAYER) as host:
        page.goto(f"{host.url}/index.html")
        found = page.evaluate(
            """async (given) => (await import('./manifest.js')).readManifest(...given).periods[0].tiles[0].tracks
                 .map((track) => Array.from(track.times, (_, index) => track.address(index).url))""",
            [text, URL],
        )
    assert found == [
        [track.address(segment_index).url for segment_index in track.segment_indices]
        for track in video_of(text).periods[0].ladders[0]
    ]


def segments_from(page, text, time, earlier=None):
    """The start and address of three segments in a row."""
    with static_host(WEB_PLAYER) as host:
        page.goto(f"{host.url}/index.html")
        return page.evaluate(
            """async ([text, url, time, earlier]) => {
              const {readManifest} = await import('./manifest.js');
              const video = readManifest(text, url, earlier ? readManifest(earlier, url).periods : []);
              const first = video.segmentAt(time), second = video.after(first);
              return [first, second, video.after(second)].map(({start, period, index}) =>
                [start, period.tiles[0].tracks[0].address(index).url.split('/').at(-1)]);
            }""",
            [text, URL, time, earlier],
        )


def period(attributes, media, template, runs=""):
    inner = f"<SegmentTimeline>{runs}</SegmentTimeline>" if runs else ""
    sets = grid(2, 1, media, f'initialization="i" {template}', inner)
    return f"<Period {attributes}>{sets}</Period>"


def test_live_manifests_that_count_from_1970_and_change_period(page):
    live, now = 'type="dynamic" availabilityStartTime="1970-1-1T0:0:0"', 1_800_000_000
    endless = mpd(period('start="PT0S"', "$Number$", 'duration="2"'), live)
    assert segments_from(page, endless, now + 1) == [[now + 2 * at, str(now // 2 + 1 + at)] for at in range(3)]

    ticks = now * 10**7 + 1  # odd, and above 2**53
    periods = period('start="PT0S"', "$Time$", 'timescale="10000000"', f'<S t="{ticks}" d="20000000" r="1"/>')
    periods += f'<Period start="PT{now + 4}S" duration="PT6S">{untiled_sets()}</Period>'
    periods += period("", "b$Number$", 'presentationTimeOffset="70" startNumber="5"', '<S t="70" d="2" r="-1"/>')
    periods += period('id="announced"', "c$Number$", 'duration="2"')
    assert segments_from(page, mpd(periods, live), now + 1) == [
        [pytest.approx(now, abs=1e-3), str(ticks)],
        [pytest.approx(now + 2, abs=1e-3), str(ticks + 20_000_000)],
        [now + 10, "b5"],
    ]


def test_the_static_manifest_at_the_end_keeps_the_broadcasts_times(page):
    live = 'type="dynamic" availabilityStartTime="2026-01-01T00:00:00Z"'
    earlier = mpd(period('id="last" start="PT100S"', "$Number$", 'duration="2"'), live)
    for name in ("last", "renamed"):
        trimmed = period(f'id="{name}"', "$Number$", 'duration="2" startNumber="11" presentationTimeOffset="20"')
        text = mpd(trimmed, 'mediaPresentationDuration="PT10S"')
        assert segments_from(page, text, 123, earlier) == [[122, "12"], [124, "13"], [126, "14"]]


def test_a_last_segment_that_only_some_tracks_have_is_left_out(page):
    whole = period("", "$Time$", "", '<S t="0" d="2" r="3"/>')
    before, _, after = whole.rpartition('r="3"')
    text = mpd(f'{before}r="2"{after}', 'mediaPresentationDuration="PT8S"')
    with static_host(WEB_PLAYER) as host:
        page.goto(f"{host.url}/index.html")
        end = "async ([text, url]) => (await import('./manifest.js')).readManifest(text, url).end"
        assert page.evaluate(end, [text, URL]) == 6
