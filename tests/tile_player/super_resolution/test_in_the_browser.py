import numpy as np
import pytest

from benchmarks.support.super_resolution.baselines import synthetic_options
from super_resolution.enlarging import MicroModel, scaled
from super_resolution.manifest_tracks import SegmentMeasures, SuperResolutionTracks
from tests.support.media import file_of, prepared
from tests.support.web_player import play, until
from tile_player.super_resolution.chances import view_chances
from tile_player.super_resolution.rate_adaptation import choose
from tile_player.super_resolution.shared_downloads import DownloadSizes, best_shared_downloads, options_with
from tiled_dash.geometry.sphere import DEFAULT_FOV
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.pictures import decoded_luma, psnr
from tiled_dash.video import INITIALIZATION

TILE, AREA = 8, (214, 80, 106, 80)


@pytest.fixture
def small_tracks(rebuilt):
    return SuperResolutionTracks.of(prepared(rebuilt / "video").periods[0])


def watch(page, host, video, *, at=3.01, link=5e6, seconds_per_pixel=1e-9, may_rebuild=True):
    """Paused, on a link and a device of a known speed. Until then the link is too thin for a model."""
    page.add_init_script(
        """import('/player/adaptation.js').then(({ Bandwidth }) => {
          Object.defineProperty(Bandwidth.prototype, 'estimate', { get: () => self.link ?? 1000 });
        });"""
    )
    play(page, host, video, "paused&adaptation=parsec")
    until(page, "[...player.buffer.held.values()].filter((held) => held.complete).length === 2")
    page.evaluate(
        """([at, link, secondsPerPixel, mayRebuild]) => {
          self.link = link;
          Object.assign(player.rebuilding, { secondsPerPixel, mayRebuild });
          player.buffer.held.clear();
          player.seek(at);
        }""",
        [at, link, seconds_per_pixel, may_rebuild],
    )
    until(page, "player.shown?.inView")


def drawn(page, source, tile=TILE, area=AREA):
    """The tile's luma."""
    until(page, f"player.rebuilding.drawn[{tile}]?.source === '{source}'")
    colours = page.evaluate(
        """(area) => {
          const {gl, picture} = player.renderer, colours = new Uint8Array(4 * area[2] * area[3]);
          gl.bindFramebuffer(gl.FRAMEBUFFER, picture.buffer);
          gl.readPixels(...area, gl.RGBA, gl.UNSIGNED_BYTE, colours);
          return [...colours];
        }""",
        area,
    )
    return np.rint(16 + np.reshape(colours, (area[3], area[2], 4)) @ [0.299, 0.587, 0.114, 0] * 219 / 255)


def headless(small_tracks, track, segment_index, area):
    """The first frame, by the model and by scaling."""
    small = decoded_luma(*(file_of(track, each).read_bytes() for each in (INITIALIZATION, segment_index)), most=1)
    model = MicroModel(
        file_of(small_tracks.models, small_tracks.model_index(segment_index)).read_bytes(), small_tracks.model_scale
    )
    return model.rebuilt(small, area)[0], scaled(small, area, small_tracks.model_scale)[0]


def from_half_size(small_tracks):
    return headless(small_tracks, small_tracks.halves[TILE][0], 3, (0, 0, *AREA[2:]))


def test_webgl_matches_onnx_runtime(page, host, small_tracks):
    watch(page, host, "small")
    luma, (by_model, by_scaling) = drawn(page, "generated"), from_half_size(small_tracks)
    assert psnr(luma, by_model) > 48 > psnr(luma, by_scaling) + 3
    assert not [call for call in host.calls if "-q" in call and "/4.m4s" in call]
    page.evaluate("() => { player.playing = true; }")
    until(page, "player.ended")
    assert len([call for call in host.calls if ".onnx" in call]) == 1


def test_version_1_is_rebuilt_from_its_tiny_picture(page, host, videos):
    small_tracks, area = SuperResolutionTracks.of(prepared(videos / "released").periods[0]), (64, 0, 64, 64)
    watch(page, host, "released", at=0.01)
    luma, (by_model, by_scaling) = drawn(page, "generated", 1, area), headless(small_tracks, small_tracks.tiny, 0, area)
    # Its colours are so strong that some are clipped on the way to RGB.
    assert np.median(np.abs(luma - by_model)) <= 1 < np.median(np.abs(luma - by_scaling))


@pytest.mark.parametrize("fault", ["broken", "garbled"])
def test_without_its_model_a_tile_is_scaled_bicubically(page, host, small_tracks, fault):
    getattr(host, fault).append(".onnx")
    watch(page, host, "small")
    luma, (by_model, by_scaling) = drawn(page, "scaled"), from_half_size(small_tracks)
    assert psnr(luma, by_scaling) > max(45, psnr(luma, by_model))


def test_a_slow_device_buys_no_model(page, host):
    watch(page, host, "small", seconds_per_pixel=1)
    assert page.evaluate(f"() => player.rebuilding.drawn[{TILE}].source") == "scaled"
    assert not [call for call in host.calls if ".onnx" in call]


def test_without_its_small_pictures_a_tile_is_fetched_at_the_lowest_quality(page, host):
    host.broken += ["tiny/4", "t8-half0/4"]
    watch(page, host, "small")
    assert page.evaluate(f"() => player.shown.tiles[{TILE}].piece.quality") == 0
    assert page.evaluate(f"() => player.shown.tiles[{TILE + 1}]") is None


@pytest.mark.parametrize("how", [{"link": 1e8}, {"link": 1e5, "may_rebuild": False}])
def test_on_a_fast_link_or_when_told_it_takes_only_ordinary_tiles(page, host, how):
    watch(page, host, "video", **how)
    until(page, "player.shown.inView.every((seen, tile) => !seen || player.shown.tiles[tile])")
    assert not [call for call in host.calls if ".onnx" in call or ("/4.m4s" in call and "-q" not in call)]


def synthetic_small_tracks(random):
    options = synthetic_options(random, 24, 4)
    levels = np.tile(np.arange(5.0), (24, 1))
    ordinary = options._replace(plain=levels, rebuilt=levels, bytes_left=options.bytes_left / 3)
    half_scaled = np.sort(random.uniform(0.3, 2, (24, 2)))
    half_rebuilt = half_scaled + random.uniform(-0.1, 0.5, (24, 2))
    measures = SegmentMeasures(0, *np.zeros((2, 24)), *random.uniform(0, 0.3, (2, 24)), half_scaled, half_rebuilt)
    model = [None, 0, 9000, 60000][random.integers(4)]
    return ordinary, measures, DownloadSizes(5000, 0.7 * options.sizes[:, 1:3], model, int(random.integers(1, 9)))


def in_javascript(record):
    """With its names in camel case."""
    return {
        name[0] + name.title().replace("_", "")[1:]: np.asarray(value).tolist()
        for name, value in record._asdict().items()
    }


def test_both_players_choose_alike(page, host, small_tracks):
    play(page, host, "video", "paused")
    random = np.random.default_rng(5)
    cases = [synthetic_small_tracks(random) for _ in range(40)]
    chosen = page.evaluate(
        """async (cases) => {
          const {choose} = await import('./super_resolution/rate-adaptation.js');
          const {bestSharedDownloads, optionsWith} = await import('./super_resolution/shared-downloads.js');
          return cases.map((each) => {
            const shared = bestSharedDownloads(...each);
            const {downloads, generated} = choose(optionsWith(shared, ...each));
            return [shared, {downloads, generated}];
          });
        }""",
        [list(map(in_javascript, case)) for case in cases],
    )
    shared = [best_shared_downloads(*case) for case in cases]
    plans = [
        choose(options_with(shared_downloads, *case)) for shared_downloads, case in zip(shared, cases, strict=True)
    ]
    assert chosen == [list(map(in_javascript, each)) for each in zip(shared, plans, strict=True)]
    assert len(set(shared)) >= 4
    chances = page.evaluate(
        """async () => {
          const {gazeTable, viewChances} = await import('./super_resolution/chances.js');
          const [{tiles, smallTracks}] = player.video.periods;
          const table = gazeTable(tiles, [Math.tan(50 * Math.PI / 180), 1]);
          return viewChances(table, {yaw: 170, pitch: 20, turning: 60, nodding: -10}, 0.8, smallTracks.measures(1));
        }"""
    )
    trace = HeadTrace("", np.array([0.9, 1]), np.array([164.0, 170]), np.array([21.0, 20]))
    assert chances == pytest.approx(
        view_chances(small_tracks.period.layout, DEFAULT_FOV, trace, 1, 0.8, small_tracks.measures(1)), abs=1e-3
    )
