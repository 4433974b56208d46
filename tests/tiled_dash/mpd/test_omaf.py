import numpy as np
import pytest

from tests.support.manifests import grid, mpd, tile_set, video_of
from tiled_dash.geometry.layout import CUBE_MAP, EQUIRECTANGULAR, Layout
from tiled_dash.mpd.redaction import without_credentials
from tiled_dash.presentation.errors import ManifestError

SHARP, MIDDLE, LOW = (3840, 1920, 6, 4), (1920, 960, 6, 4), (1024, 512, 2, 2)
IS_CUBE = '<EssentialProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:pf" projection_type="1"/>'
QUARTER_CENTRES = [
    (azimuth * side, elevation * half)
    for azimuths, elevation in (((153, 116, 63, 26), 24), ((135, 45), 54))
    for azimuth in azimuths
    for side in (1, -1)
    for half in (1, -1)
]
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
@pytest.mark.parametrize(("kind", "name"), [(0, "equirectangular"), (1, "cube map"), (7, "OMAF type 7")])
def test_a_projection_stated_at_any_level(before, kind, name):
    stated = (
        '<EssentialProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:pf" xmlns:omaf="urn:mpeg:mpegI:omaf:2017" '
        f'omaf:projection_type="{kind}"/>'
    )
    plain = mpd(f"<Period>{MAIN_SET}{grid()}</Period>")
    video = video_of(plain.replace(before, stated + before))
    assert video.obstacle is None
    assert video.fingerprint == video_of(plain).fingerprint
    assert name_of(video.periods[0].timing_track) != "main"
    if kind == 7:
        assert not video.periods[0].layout
        assert name in video.viewport_obstacle
        assert name in video.manifest.warnings[0]
    else:
        assert video.periods[0].layout == Layout(video_of(plain).periods[0].layout.tiles, name)
        assert (video.viewport_obstacle, video.manifest.warnings) == (None, ())


def test_a_cube_map_in_copies_as_intel_packages_it():
    period = period_of(IS_CUBE, MAIN_SET, copy("a", (2880, 1920, 9, 6), rank(1)), copy("z", (960, 640, 3, 2), rank(2)))
    assert (len(period.layout), period.layout.projection, period.layout.grid_shape) == (54, CUBE_MAP, None)
    (ahead,) = np.flatnonzero(period.layout.overlapping(0, 0, 1, 1))
    assert period.ladders[ahead][0].representation.id == "a-13"
    assert period.ladders[ahead][0].above_lowest_quality


@pytest.mark.parametrize(("beside", "projection"), [((1024, 512, 1, 1), CUBE_MAP), (LOW, EQUIRECTANGULAR)])
def test_of_two_projections_only_one_gives_the_tiles(beside, projection):
    period = period_of(copy("a", (2304, 1536, 6, 4), descriptor=IS_CUBE), copy("z", beside, source=2))
    assert period.layout.projection == projection
    assert {ladder[0].representation.projection for ladder in period.ladders} == {projection}


def covering(name, azimuth, elevation, rankings, bandwidth):
    """A tile's set as the packager of omaf.js writes it: with no SRD, no size, and ranges that are not the tile's."""
    coverage = (
        '<SupplementalProperty schemeIdUri="urn:mpeg:mpegI:omaf:2017:cc" xmlns:omaf="urn:mpeg:mpegI:omaf:2017">'
        f'<omaf:cc shape_type="0"><omaf:coverageInfo centre_azimuth="{azimuth * 65536}" '
        f'centre_elevation="{elevation * 65536}" azimuth_range="1310720" elevation_range="1310720"/></omaf:cc>'
        "</SupplementalProperty>"
    )
    ladder = "".join(
        f'<Representation id="{name}{step}-{azimuth}_{elevation}" {rank(ranking, bandwidth // (step + 1))}>'
        '<SegmentTemplate media="$RepresentationID$-$Number$" duration="1"/></Representation>'
        for step, ranking in enumerate(rankings)
    )
    return f'<AdaptationSet mimeType="video/mp4" codecs="resv.podv+ercm.hvc1">{coverage}{ladder}</AdaptationSet>'


def covered_cube(centres):
    sets = [covering("low", *each, (1, 2), 600) for each in centres]
    sets += [covering("high", *each, (5, 6), 1000) for each in centres]
    return mpd(f"{IS_CUBE}<Period>{''.join(sets)}</Period>")


@pytest.mark.parametrize("written", [str, lambda text: without_credentials(text.encode()).decode()])
def test_a_cube_map_without_srd_is_placed_by_its_coverage(written):
    period = video_of(written(covered_cube(QUARTER_CENTRES))).periods[0]
    assert (len(period.layout), period.layout.projection) == (24, CUBE_MAP)
    for azimuth, elevation in QUARTER_CENTRES:
        (tile,) = np.flatnonzero(period.layout.overlapping(-azimuth, elevation, 1, 1))
        names = [f"{name}-{azimuth}_{elevation}" for name in ("low1", "low0", "high1", "high0")]
        assert [track.representation.id for track in period.ladders[tile]] == names


@pytest.mark.parametrize(
    "manifest",
    [
        covered_cube(QUARTER_CENTRES[1:]),
        covered_cube([(27, 25), *QUARTER_CENTRES[1:]]),
        covered_cube(QUARTER_CENTRES).replace('centre_elevation="', 'centre_elevation="up', 30),
    ],
    ids=["a gap", "two in one square", "malformed"],
)
def test_coverage_that_is_no_grid_leaves_the_tracks_to_be_followed_alone(manifest):
    video = video_of(manifest)
    assert (video.obstacle, video.tiled_periods) == (None, ())


def test_a_cube_map_has_a_limit_of_its_own():
    assert len(period_of(IS_CUBE, grid(30, 20)).layout) == 600
    with pytest.raises(ManifestError, match="10×10 tiles on each face"):
        period_of(IS_CUBE, grid(33, 22))


def test_a_date_without_leading_zeros():
    live = 'type="dynamic" availabilityStartTime="1970-1-2T0:1:5Z"'
    assert video_of(mpd(f"<Period>{grid()}</Period>", live)).manifest.availability_start_time == 86465
