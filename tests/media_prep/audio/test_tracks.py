import numpy as np
import pytest
from lxml import etree

from media_prep import ffmpeg
from media_prep.audio.sound_field import rotation
from media_prep.source.metadata.ambisonics import read_sa3d
from media_prep.source.metadata.mp4_tracks import read_tracks
from media_prep.source.metadata.spherical import Pose
from media_prep.source.video import probe
from tests.support.media import joined, prepared
from tests.support.spherical import levels, sa3d, tagged, tone, with_tones

SMALL = ("--grid=1x1", "--ladder=40", "--jobs=1")
PCM = ("-c:a", "pcm_s16le")


def sound_of(out, name, scratch):
    return joined(
        next(each for each in prepared(out).periods[0].non_tile_tracks if each.representation.id == name), scratch
    )


def audio_sets(out):
    return etree.parse(out / "manifest.mpd").findall(".//{*}AdaptationSet[@contentType='audio']")


def value_of(audio_set, element):
    return audio_set.find(f"{{*}}{element}").get("value")


@pytest.mark.parametrize(
    ("channels", "order", "signal"), [(4, 1, "1,ACN,SN3D"), (6, 1, "1,ACN,SN3D,head-locked"), (9, 2, "2,ACN,SN3D")]
)
def test_every_channel_of_a_sound_field_stays_apart(
    command, check_schema, tmp_path, either_ffmpeg, channels, order, signal
):
    source = tagged(with_tones(tmp_path / "in.mov", channels, flags=PCM), sa3d(channels, order, channels == 6), b"sowt")
    said = command("prepare", source, "--out", out := tmp_path / "out", *SMALL).out
    assert f"{channels} channels, ambisonics of order {order}" in said
    tones, kept = [tone(channel) for channel in range(channels)], sound_of(out, "audio", tmp_path)
    assert levels(kept, channels, tones) == pytest.approx(np.eye(channels), abs=0.1)
    with kept.open("rb") as file:
        assert read_sa3d(read_tracks(file)[1][0]) == (order, channels == 6, tuple(range(channels)))
    field, mix = audio_sets(out)
    assert value_of(field, "AudioChannelConfiguration") == str(channels)
    assert (value_of(field, "SupplementalProperty"), value_of(mix, "Role")) == (signal, "main")
    check_schema(out / "manifest.mpd")
    ears = np.zeros((2, channels))
    ears[:, :2] = 0.5
    ears[:, 4:6] = np.eye(2) if channels == 6 else 0
    assert levels(sound_of(out, "audio-stereo", tmp_path), 2, tones) == pytest.approx(ears, abs=0.1)


def test_a_channel_map_is_undone(command, tmp_path):
    source = tagged(with_tones(tmp_path / "in.mp4", 4), sa3d(4, channel_map=[0, 2, 3, 1]), b"mp4a")
    command("prepare", source, "--out", out := tmp_path / "out", *SMALL, "--json").json()
    heard = levels(sound_of(out, "audio", tmp_path), 4, [tone(channel) for channel in (0, 2, 3, 1)])
    assert heard == pytest.approx(np.eye(4), abs=0.1)


def test_the_user_can_mark_a_sound_field_and_turn_it(command, tmp_path):
    source, out = with_tones(tmp_path / "in.mkv", 4, flags=PCM), tmp_path / "out"
    assert "give --ambisonics" in command("prepare", source, "--out", out, *SMALL).out
    assert command("prepare", source, "--out", out, *SMALL, "--ambisonics").refused("--force")
    command("prepare", source, "--out", out, *SMALL, "--ambisonics", "--pose=90,0,0", "--force", "--json").json()
    heard = levels(sound_of(out, "audio", tmp_path), 4, [tone(channel) for channel in (0, 3, 2, 1)])
    assert heard == pytest.approx(np.eye(4), abs=0.1)


@pytest.mark.parametrize(
    ("pose", "heard"), [(Pose(yaw=90), (1, 1, 0, 0)), (Pose(pitch=90), (1, 0, 1, 0)), (Pose(roll=90), (1, 0, 0, 1))]
)
def test_a_sound_ahead_moves_with_the_picture(pose, heard):
    assert rotation(1, pose) @ (1, 0, 0, 1) == pytest.approx(heard, abs=1e-9)


def test_opus_in_webm_says_itself_that_it_is_a_sound_field(tmp_path):
    source = with_tones(tmp_path / "in.mkv", 9, flags=["-c:a", "libopus", "-mapping_family", "2"])
    assert probe(source).sound[0].ambisonics.order == 2


def test_ambisonics_needs_a_track_that_can_be_one(command, tmp_path):
    source = with_tones(tmp_path / "in.mp4", 2)
    assert command("prepare", source, "--out", tmp_path / "out", "--ambisonics").refused("has none")


def test_a_damaged_sa3d_box_is_warned_of(tmp_path):
    source = tagged(with_tones(tmp_path / "in.mp4", 4), sa3d(9, 2), b"mp4a")
    (warning,) = probe(source).findings.warnings
    assert "is not for 4 channels" in warning


def test_every_track_is_kept_with_its_language(command, check_schema, tmp_path, either_ffmpeg):
    tracks = [(2, "stereo"), (6, "5.1(side)"), (1, "mono"), (3, "3.0")]
    labels = [
        "-metadata:s:a:0",
        "language=eng",
        "-metadata:s:a:1",
        "language=deu",
        "-metadata:s:a:1",
        "title=<Ton> & so",
    ]
    labels += ["-disposition:a:0", "0", "-disposition:a:1", "default", "-disposition:a:2", "comment"]
    source = with_tones(tmp_path / "in.mkv", *tracks, flags=["-c:a", "flac", *labels])
    command("prepare", source, "--out", out := tmp_path / "out", *SMALL, "--json").json()
    sets = audio_sets(out)
    assert [(each.get("lang"), value_of(each, "Role")) for each in sets] == [
        ("eng", "alternate"),
        ("deu", "main"),
        (None, "commentary"),
        (None, "alternate"),
    ]
    assert sets[1].findtext("{*}Label") == "<Ton> & so"
    check_schema(out / "manifest.mpd")
    for number, (name, (count, _)) in enumerate(zip(("audio", "audio-2", "audio-3", "audio-4"), tracks, strict=True)):
        heard = levels(sound_of(out, name, tmp_path), count, [tone(channel, number) for channel in range(count)])
        not_subwoofer = np.arange(count) != 3
        assert heard[not_subwoofer] == pytest.approx(np.eye(count)[not_subwoofer], abs=0.1)


def test_opus_segments_last_as_long_as_the_manifest_says(command, tmp_path):
    source = with_tones(tmp_path / "in.mov", 16, flags=PCM)
    flags = ["--ambisonics", "--segment-duration=0.3", "--json"]
    command("prepare", source, "--out", out := tmp_path / "out", *SMALL, *flags).json()
    track = next(each for each in prepared(out).periods[0].non_tile_tracks if each.representation.codecs == "opus")
    assert [track.duration(segment_index) for segment_index in track.segment_indices] == pytest.approx(
        [0.3, 0.3, 0.3, 0.12]
    )
    raw = ffmpeg.output_of([*ffmpeg.reading(joined(track, tmp_path)), "-f", "s16le", "-"])
    assert len(raw) / 2 / 16 / 48000 == pytest.approx(1, abs=0.03)
