import pytest

from tests.support.manifests import grid, mpd, tile_set, video_of

SHARP, MIDDLE, LOW = (3840, 1920, 6, 4), (1920, 960, 6, 4), (1024, 512, 2, 2)
MAIN_SET = tile_set(
    "1,0,0,0,0", '<Representation id="main"><SegmentTemplate media="m$Number$" duration="1"/></Representation>'
)


def copy(name, size, attributes="", descriptor="", source=1, totals=False):
    """One AdaptationSet for each tile, with an SRD in the copy's own pixels."""
    width, height, columns, rows = size
    across, down, sets = width // columns, height // rows, []
    for tile in range(columns * rows):
        srd = f"{source},{tile % columns * across},{tile // columns * down},{across},{down}"
        inner = (
            f'{descriptor}<Representation id="{name}-{tile}" {attributes}>'
            f'<SegmentTemplate media="{name}-{tile}-$Number$" duration="1"/></Representation>'
        )
        sets.append(tile_set(f"{srd},{width},{height}" if totals else srd, inner))
    return "".join(sets)


def rank(ranking, bandwidth=1000):
    return f'qualityRanking="{ranking}" bandwidth="{bandwidth}"'


def region_wise(ranking):
    return (
        '<SupplementalProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:srqr" xmlns:omaf="urn:mpeg:mpegI:omaf:2017">'
        f'<omaf:sphRegionQuality><omaf:qualityInfo quality_ranking="{ranking}"/></omaf:sphRegionQuality>'
        "</SupplementalProperty>"
    )


def period_of(*sets):
    return video_of(mpd(f"<Period>{''.join(sets)}</Period>")).periods[0]


def name_of(track):
    return track.representation.id.partition("-")[0]


@pytest.mark.parametrize(
    ("sets", "ladder", "above_lowest"),
    [
        ([copy("a", SHARP, rank(1)), copy("z", LOW, rank(2))], "a", "a"),
        ([copy("a", SHARP), copy("z", LOW)], "a", "a"),
        ([copy("a", SHARP, rank(1), totals=True), copy("z", LOW, rank(2), totals=True)], "a", "a"),
        ([copy("a", SHARP, rank(1)), copy("z", LOW, rank(2), source=2)], "a", "a"),
        ([copy("a", SHARP, rank(1)), copy("z", (1280, 960, 2, 2), rank(2))], "a", "a"),
        ([copy("a", SHARP, rank(1)), copy("z", (1024, 512, 1, 1), rank(2))], "a", "a"),
        ([copy("a", SHARP, rank(1)), copy("z", (1024, 512, 8, 4), rank(2))], "a", "a"),
        ([copy("a", SHARP, rank(1, 10)), copy("z", MIDDLE, rank(2, 99))], "za", "a"),
        ([copy("a", SHARP), copy("z", MIDDLE)], "za", "a"),
        ([copy("a", SHARP, rank(1, 10)), copy("z", SHARP, rank(5, 99))], "za", "a"),
        ([copy("a", SHARP, descriptor=region_wise(1)), copy("z", SHARP, descriptor=region_wise(2))], "za", "a"),
        ([copy("a", SHARP, rank("best", 99)), copy("z", SHARP, rank(1, 10))], "za", "a"),
        ([copy("a", SHARP, rank(1)), copy("b", MIDDLE, rank(2)), copy("z", LOW, rank(3))], "ba", "ab"),
        ([copy("a", SHARP, rank(1)), copy("b", (1920, 960, 4, 2), rank(2)), copy("z", LOW, rank(3))], "a", "ab"),
    ],
)
def test_the_best_copy_sets_the_layout(sets, ladder, above_lowest):
    period = period_of(MAIN_SET, *sets)
    assert period.layout.grid_shape == (6, 4)
    for tile, tracks in enumerate(period.ladders):
        assert [track.representation.id for track in tracks] == [f"{name}-{tile}" for name in ladder]
        assert [track.quality for track in tracks] == list(range(len(ladder)))
    assert {name_of(track) for track in period.tracks if track.above_lowest_quality} == set(above_lowest)
    assert period.default_non_tile_tracks == ()


def test_a_ranking_within_a_set_outweighs_bandwidth():
    period = period_of(
        grid()
        .replace('bandwidth="37600"', rank(2, 37600))
        .replace('bandwidth="104000"', rank(3, 104000))
        .replace('bandwidth="264000"', rank(1, 264000))
    )
    assert [track.representation.id for track in period.ladders[5]] == ["t5q1", "t5q0", "t5q2"]


def test_an_extractor_track_is_neither_a_tile_nor_a_base_track():
    extractor = copy("e", (1280, 960, 1, 1), 'codecs="resv.podv+ercm.hvc2.2.4.L120.80" dependencyId="a-0 z-0"')
    period = period_of(copy("a", SHARP, rank(1)), copy("z", LOW, rank(2)), extractor)
    assert (len(period.layout), period.qualities, period.base_tracks) == (24, 1, ())
    assert {name_of(track) for track in period.non_tile_tracks} == {"e", "z"}


@pytest.mark.parametrize("before", ["<Period>", "<AdaptationSet", "<Representation", "<SegmentTemplate"])
@pytest.mark.parametrize(("kind", "name"), [(0, None), (1, "cube map"), (7, "OMAF type 7")])
def test_a_projection_stated_at_any_level(before, kind, name):
    stated = (
        '<EssentialProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:pf" xmlns:omaf="urn:mpeg:mpegI:omaf:2017" '
        f'omaf:projection_type="{kind}"/>'
    )
    plain = mpd(f"<Period>{MAIN_SET}{grid()}</Period>")
    video = video_of(plain.replace(before, stated + before))
    assert video.obstacle is None
    assert video.fingerprint == video_of(plain).fingerprint
    assert len(video.periods[0].layout) == (0 if name else 24)
    assert name_of(video.periods[0].timing_track) != "main"
    if name:
        assert name in video.viewport_obstacle
        assert name in video.manifest.warnings[0]


def test_a_date_without_leading_zeros():
    live = 'type="dynamic" availabilityStartTime="1970-1-2T0:1:5Z"'
    assert video_of(mpd(f"<Period>{grid()}</Period>", live)).manifest.availability_start_time == 86465
