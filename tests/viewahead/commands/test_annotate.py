import pytest

from prediction.predictors.seaware.sfd import Sfd
from prediction.predictors.seaware.vosm import Vosm
from tests.support.media import make_video
from tests.support.synthetic import hevc_tiles_mpd


@pytest.fixture
def manifest(tmp_path):
    (file := tmp_path / "my vidéo.mpd").write_text(hevc_tiles_mpd())
    return file


def test_gpacs_manifest_names_its_side_files_and_still_validates(command, data, gpac_video, check_schema, manifest):
    manifest.write_bytes((gpac_video / "tiled.mpd").read_bytes())
    wu, before = data / "wu2017/video1", command("inspect", manifest, "--json").json()
    for _ in range(2):
        flags = ["--objects", wu / "object-boxes.csv", "--views", wu / "views.csv.gz", "--viewers=1-43", "--json"]
        assert command("annotate", manifest, *flags).json()["viewers"] == 43
    after = command("inspect", manifest, "--json").json()
    assert after["periods"] == before["periods"]
    assert after["vosm"].endswith("/my%20vid%C3%A9o.vosm.json")
    assert manifest.read_text().count(":SFD") == 1
    check_schema(manifest)
    sfd = Sfd.from_bytes(manifest.with_suffix(".sfd.json").read_bytes())
    assert Vosm.from_bytes(manifest.with_suffix(".vosm.json").read_bytes(), sfd).viewers[5].total() == 43


def test_bad_tracks_leave_the_manifest_alone(command, manifest, tmp_path):
    (tracks := tmp_path / "objects.csv").write_text("object,time,yaw,pitch\n1,0,10,20\n1,1,left,20\n")
    before = manifest.read_bytes()
    assert command("annotate", manifest, "--objects", tracks).refused("line 3")
    assert manifest.read_bytes() == before


def objects(file, **yaws):
    rows = [f"{name},{time},{yaw},10" for name, yaw in yaws.items() for time in (0, 1.5)]
    file.write_text("\n".join(["object,time,yaw,pitch", *rows]))
    return f"--objects={file}"


def watched(manifest):
    """How many viewers saw which objects in the first segment."""
    assert manifest.read_text().count(":VOSM") == 1
    sfd = Sfd.from_bytes(manifest.with_suffix(".sfd.json").read_bytes())
    states = Vosm.from_bytes(manifest.with_suffix(".vosm.json").read_bytes(), sfd).viewers[0]
    return {"+".join(sfd.objects[each].name for each in state): count for state, count in states.items()}


@pytest.fixture
def audience(tmp_path):
    """Two viewers who look at the cat, and one at the dog."""
    rows = [f"{viewer},{time},{yaw},10" for viewer, yaw in enumerate((30, 30, -150)) for time in (0, 2)]
    (file := tmp_path / "views.csv").write_text("\n".join(["viewer,time,yaw,pitch", *rows]))
    return [objects(tmp_path / "objects.csv", cat=30, dog=-150), f"--views={file}"]


@pytest.mark.parametrize(
    ("yaws", "expected", "warning"),
    [
        ({"cat": 30, "dog": -150}, {"cat": 2, "dog": 1}, False),
        ({"ant": 90, "cat": 35, "dog": -150}, {"cat": 2, "dog": 1}, True),
        ({"dog": -150}, {"": 2, "dog": 1}, False),
        ({"cat": 30, "dog": 90}, {"cat": 2, "": 1}, True),
    ],
    ids=["the same objects", "one more", "one fewer", "a name given to another"],
)
def test_annotating_again_without_traces_keeps_the_vosm(
    command, manifest, audience, tmp_path, caplog, yaws, expected, warning
):
    command("annotate", manifest, *audience)
    outcome = command("annotate", manifest, objects(tmp_path / "new.csv", **yaws))
    assert watched(manifest) == expected
    assert ("3 viewers" in outcome.out, "knows only" in caplog.text) == (True, warning)


def test_a_vosm_of_other_objects_goes_only_when_told(command, manifest, audience, tmp_path):
    command("annotate", manifest, *audience)
    others = objects(tmp_path / "new.csv", cat=-150, dog=30)
    assert command("annotate", manifest, others).refused("--drop-vosm")
    assert watched(manifest) == {"cat": 2, "dog": 1}
    assert command("annotate", manifest, others, "--drop-vosm").status == 0
    assert ":VOSM" not in manifest.read_text()


def test_preparing_again_keeps_the_side_files_unless_the_video_is_replaced(command, audience, tmp_path):
    words = ["prepare", make_video(tmp_path / "clip.mp4", "192x96", "5", 2), f"--out={tmp_path}/out", "--ladder=30"]
    command(*words, "--grid=4x1", *audience)
    assert command(*words, "--grid=4x1").status == 0
    assert watched(tmp_path / "out/manifest.mpd") == {"cat": 2, "dog": 1}
    assert command(*words, "--grid=1x1", "--force").status == 0
    assert "SFD" not in (tmp_path / "out/manifest.mpd").read_text()
