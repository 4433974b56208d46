"""A sample of each stored format, from synthetic data, as the release wrote it. Samples are never changed."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from edge_app.observer.history import History
from edge_app.observer.manifests.video_store import VideoStore
from edge_app.observer.time_series import totals_of
from edge_app.provisioning.sites import with_stored_sites
from edge_app.settings.sources import read_settings
from media_prep.super_resolution.models import level_of
from prediction.offline.recording import read_recording
from prediction.predictors.auto.predictor import FEATURES, model_in
from prediction.predictors.seaware.sfd import Sfd
from prediction.predictors.seaware.vosm import Vosm
from prediction.viewport_stream.poses import Lstm
from super_resolution.enlarging import MicroModel
from super_resolution.manifest_tracks import SuperResolutionTracks
from tests.support.media import file_of, luma, prepared, stitched, worst_psnr
from tests.support.objects import turning_head
from tiled_dash.pictures import decoded_luma, psnr
from tiled_dash.video import INITIALIZATION
from viewport_stream.cube import CubeMap

SAMPLES = Path(__file__).with_name("samples") / "1"
ORIGIN = "http://127.0.0.1:33761"


def frames(track):
    return decoded_luma(file_of(track, INITIALIZATION).read_bytes(), file_of(track, 0).read_bytes())


def test_tiles_and_micro_models(tmp_path):
    (period,), source = prepared(SAMPLES / "tiles").periods, luma(SAMPLES / "clip.mp4", (128, 64))
    assert worst_psnr(stitched(period, tmp_path), source) > 25
    offer = SuperResolutionTracks.of(period)
    rebuilt = MicroModel(file_of(offer.models, 0).read_bytes(), offer.scale).rebuilt(frames(offer.tiny), (0, 0, 64, 64))
    assert psnr(rebuilt, source[:5, :, :64]) == pytest.approx(offer.measures(0).psnr[0], abs=0.2)


def test_half_size_tiles_and_a_shared_model():
    (period,), source = prepared(SAMPLES.with_name("2") / "tiles").periods, luma(SAMPLES / "clip.mp4", (128, 64))
    offer, truth = SuperResolutionTracks.of(period), source[:5, :, :64]
    assert (offer.model_index(1), offer.segments_served(0)) == (0, 2)
    model = MicroModel(file_of(offer.models, 0).read_bytes(), offer.model_scale)
    rebuilt = model.rebuilt(frames(offer.halves[0][2]), (0, 0, 64, 64))
    level = level_of(psnr(rebuilt, truth), [psnr(frames(period.ladders[0][0]), truth)])
    assert level == pytest.approx(offer.measures(0).half_rebuilt[0, 2], rel=0.05)


def test_a_cube_map_and_its_pose_model():
    cube = CubeMap.of(prepared(SAMPLES / "cube"))
    assert [frames(half).shape for half in cube.tiles] == [(5, 240, 320)] * 2
    model = Lstm.from_bytes((SAMPLES / "cube/manifest.pose.json").read_bytes())
    assert np.ravel(model(turning_head(30), np.array([2.0]), 0.4)) == pytest.approx([71.97, 0], abs=0.01)


def test_force_cuts_a_cube_map_in_halves_into_quarter_faces(command, tmp_path):
    shutil.copytree(SAMPLES / "cube", out := tmp_path / "cube")
    command("prepare", SAMPLES / "clip.mp4", "--out", out, "--layout=cubemap", "--force", "--json").json()
    assert len(CubeMap.of(prepared(out)).tiles) == 24
    assert not (out / "half0").exists()


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("tiles", ["--grid=2x1", "--ladder=30", "--super-resolution", "--training-steps=20"]),
        ("cube", ["--layout=cubemap"]),
    ],
)
def test_the_same_command_finds_its_work_done(command, tmp_path, name, flags):
    shutil.copytree(SAMPLES / name, out := tmp_path / name)
    written = {file: file.stat().st_mtime_ns for file in out.glob("[!.]*/*")}
    command("prepare", SAMPLES / "clip.mp4", "--out", out, *flags, "--json").json()
    assert written == {file: file.stat().st_mtime_ns for file in out.glob("[!.]*/*")} != {}


def test_sfd_and_vosm():
    sfd_file, vosm_file = ((SAMPLES / f"tiles/manifest.{name}.json").read_bytes() for name in ("sfd", "vosm"))
    sfd = Sfd.from_bytes(sfd_file)
    assert (sfd.to_bytes(), Vosm.from_bytes(vosm_file, sfd).to_bytes(sfd)) == (sfd_file, vosm_file)


def test_a_view_model():
    network = model_in(SAMPLES / "view-model.json")
    of_version_1 = np.linspace(0, 1, 79)
    inputs = np.pad(of_version_1, (0, FEATURES - len(of_version_1)), constant_values=1)
    assert network(inputs[:, None]) == pytest.approx([0.6146], abs=1e-3)


def test_a_state_folder(tmp_path):
    store = VideoStore(shutil.copytree(SAMPLES / "state/videos", tmp_path / "videos"), ORIGIN)
    (identifier,) = store.identifiers()
    assert store.load(identifier).identifier(ORIGIN) == identifier
    assert list(store.load_crowd(identifier).rows) == [0, 1, 2]
    history = History(SAMPLES / "state/history.json")
    assert totals_of(history.timeline.rows[300].values())["tile_requests"] == 72


def test_recorded_traffic():
    (visit,) = read_recording(SAMPLES / "traffic.jsonl")
    assert sum(len(each.asks) for each in visit.rounds) == 72


def test_settings():
    settings = read_settings({"config": SAMPLES / "viewahead.toml"}, {})
    assert (str(settings.origin), settings.cache_size, settings.ignore_query, settings.collision_wait) == (
        "https://media.example/videos",
        50 * 2**30,
        ("token", "expires"),
        0.05,
    )
    assert (settings.state_dir, settings.force_caching, settings.viewport_cores) == (SAMPLES / "state", True, 2.5)


def test_what_was_provisioned(tmp_path):
    shutil.copytree(SAMPLES / "provisioned", tmp_path, dirs_exist_ok=True)
    (site,) = with_stored_sites(read_settings({"state_dir": tmp_path, "provisioning_listen": 7777}, {})).sites
    assert (site.name, str(site.own["origin"])) == ("edge.example/m4d/one/", "https://media.example/concert")
    assert site.own["tls_cert"].read_text().startswith("-----BEGIN CERTIFICATE-----")
    assert (site.rules.rewrites[0].replacement, site.rules.caching[0].seconds) == ("/new/", 60)
    assert (site.rules.signature.passphrase, site.rules.entry_points) == ("a sample's", ("/m4d/one/manifest.mpd",))
