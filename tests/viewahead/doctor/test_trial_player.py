from dataclasses import replace

import pytest

from edge_app.settings.sources import read_settings
from host_system.errors import ViewaheadError
from tests.support.live import Packager
from tests.support.manifests import grid_mpd, mpd, untiled_sets
from tests.support.playlists import media, multivariant
from tests.support.stack import Site
from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from viewahead.doctor.trial_edge import trial_edge
from viewahead.doctor.trial_player import TrialPlayer


@pytest.fixture(scope="module")
def trial(origin):
    with trial_edge(replace(read_settings({"origin": origin.url}, {}), hosts=("videos.example",))) as running:
        yield running


@pytest.fixture
def site(origin, trial):
    return Site(origin, trial.edge)


@pytest.fixture
def verdict(site, trial):
    return lambda name="manifest.mpd": TrialPlayer(trial).verdict(site.folder + name)


@pytest.mark.parametrize("habits", [{"ahead": -40, "late": 6}, {"ahead": 40, "timeline": True, "clock": "http-iso"}])
def test_a_live_stream_with_a_clock_of_its_own(site, verdict, habits):
    Packager(site, **habits)
    assert verdict() == "24 tiles at 3 qualities, live: cached and prefetched"


@pytest.mark.parametrize(("ended", "start"), [(True, ""), (False, "live: ")])
def test_hls(site, verdict, ended, start):
    site.serve("master.m3u8", multivariant())
    for rendition in ("low", "high"):
        site.serve(f"{rendition}.m3u8", media(rendition, ended=ended))
    assert verdict("master.m3u8").startswith(f"{start}cached and prefetched; no viewport is read (untiled")


def test_an_untiled_video_that_names_the_site_behind_a_redirect(site, verdict):
    site.serve("start", OriginResponse(302, headers=(("Location", f"{site.origin.url}{site.folder}manifest.mpd"),)))
    base = f"<BaseURL>https://videos.example{site.folder}</BaseURL>"
    site.serve("manifest.mpd", mpd(f"{base}<Period>{untiled_sets(1)}</Period>"))
    assert verdict("start").startswith("cached and prefetched; no viewport is read (untiled")


@pytest.mark.parametrize(
    ("status", "headers", "cause"),
    [
        (200, {"Cache-Control": "private"}, "neither cached nor prefetched: .* Cache-Control: private"),
        (200, {"Cache-Control": "max-age=60", "Age": "90"}, "neither cached nor prefetched: .* Age"),
        (200, {"Set-Cookie": "session=hush"}, "neither cached nor prefetched: .* Set-Cookie"),
        (200, {"Vary": "*"}, "neither cached nor prefetched: .* Vary"),
        (403, {}, r"t0-q2-1.m4s answers 403: .* --origin-header"),
        (302, {"Location": "http://other.example/a?token=hush"}, "redirects to http://other.example/a"),
    ],
)
def test_segments_that_cannot_be_cached(site, verdict, status, headers, cause):
    site.serve("manifest.mpd", grid_mpd())
    site.serve("t", OriginResponse(status, b"tile", tuple(headers.items())))
    with pytest.raises(ViewaheadError, match=cause) as raised:
        verdict()
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "manifest", "cause"),
    [
        ("manifest.mpd?token=hush", OriginResponse(404), r"manifest.mpd\?token=\*\*\* answers 404"),
        ("manifest.mpd", "<html>Sign in</html>", "not prefetched: unparsed"),
        ("manifest.mpd", grid_mpd(media="http://other.example/t{tile}-q{quality}-$Number$.m4s"), "another server"),
        ("manifest.txt", grid_mpd(), "knows a manifest by the suffix"),
    ],
    ids=["missing", "a page", "segments elsewhere", "unmarked"],
)
def test_manifests_that_cannot_be_followed(site, verdict, name, manifest, cause):
    site.serve(name.partition("?")[0], manifest)
    with pytest.raises(ViewaheadError, match=cause):
        verdict(name)


def test_a_progressive_file_behind_a_redirect(site, verdict, tmp_path):
    (tmp_path / "film").write_bytes(b"\0\0\0\x08ftyp" + bytes(3 * 2**20))
    site.serve("film", lambda call: folder_handler(tmp_path)(call._replace(target="/film")))
    site.serve("start", OriginResponse(302, headers=(("Location", "film"),)))
    assert verdict("start") == "a progressive MP4 file: cached and read ahead"


def test_a_progressive_file_whose_origin_ignores_range(site, verdict):
    site.serve("film.mp4", b"\0\0\0\x08ftyp" + bytes(5000))
    with pytest.raises(ViewaheadError, match=r"progressive MP4 file.*ignores Range"):
        verdict("film.mp4")
