import subprocess

import numpy as np
import pytest

from host_system.programs import find_program
from media_prep import ffmpeg
from media_prep.source.video import probe
from tests.support.media import joined, luma, prepared


def greys(path, signals, transfer):
    """Ten-bit bars, each at this share of the full signal."""
    row = np.repeat(np.rint(64 + 876 * np.array(signals)), 32).astype("<u2")
    frame = np.concatenate([np.tile(row, 64), np.full(32 * len(row), 512, "<u2")])
    (raw := path.with_suffix(".yuv")).write_bytes(frame.tobytes() * 2)
    inputs = ["-f", "rawvideo", "-pix_fmt", "yuv420p10le", "-s", f"{len(row)}x64", *ffmpeg.reading(raw)]
    colours = "bt709:color_primaries=bt709" if transfer == "bt709" else "bt2020nc:color_primaries=bt2020"
    stated = f"setparams=range=tv:color_trc={transfer}:colorspace={colours}"
    ffmpeg.output_of([*inputs, "-vf", stated, "-c:v", "libx264", "-crf", "1", str(path)])
    return path


# Black, mid grey (26 nits), reference white (203) and 1,000 nits, by ITU-R BT.2408.
@pytest.mark.parametrize(
    ("transfer", "name", "signals"),
    [("smpte2084", "PQ", (0, 0.38, 0.58, 0.752)), ("arib-std-b67", "HLG", (0, 0.38, 0.75, 1))],
)
def test_hdr_is_tone_mapped_and_said_so(command, tmp_path, either_ffmpeg, transfer, name, signals):
    source = greys(tmp_path / "in.mp4", signals, transfer)
    said = command("prepare", source, "--out", out := tmp_path / "out", "--grid=1x1", "--ladder=10").out
    assert f"10-bit HDR ({name}, up to 1000 nits); tone-mapped" in said
    tile = joined(prepared(out).periods[0].timing_track, tmp_path)
    black, grey, white, peak = luma(tile, (128, 64))[0, 32, 16::32]
    # Mid grey is where an SDR display would show it. Reference white leaves room for the highlights.
    assert (black, grey, peak) == pytest.approx((16, 16 + 219 * (26 / 203) ** (1 / 2.4), 235), abs=4)
    assert 200 < white < peak - 10
    assert probe(tile).findings.stream.colour == (8, "bt709", "bt709", "bt709", False)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("in.mp4", ["-c:v", "libx265", "-x265-params", "log-level=0:crf=1:atc-sei=18", "-color_trc", "bt2020-10"]),
        ("in.mov", ["-c:v", "prores_ks", "-color_trc", "arib-std-b67", "-color_primaries", "bt2020"]),
    ],
    ids=["with its frames", "in its container"],
)
def test_hlg_that_is_stated_in_one_place_only(tmp_path, either_ffmpeg, name, flags):
    plain = greys(tmp_path / "plain.mp4", (0, 0.38, 0.75, 1), "bt709")
    blank = "setparams=color_trc=unknown:color_primaries=unknown:colorspace=unknown"
    # From FFmpeg 7 on, these flags give way to the frames' own tags.
    writer = [find_program("ffmpeg"), "-loglevel", "error", *ffmpeg.reading(plain), "-vf", blank, *flags]
    subprocess.run([*writer, "-colorspace", "bt2020nc", tmp_path / name], check=True)
    source = probe(tmp_path / name)
    assert source.tone_map == ("arib-std-b67", "bt2020", 1000)
    assert source.luma_at(0, (128, 64))[32, 48] == pytest.approx(16 + 219 * (26 / 203) ** (1 / 2.4), abs=4)


def test_ten_bits_of_sdr_keep_their_levels(command, tmp_path):
    source = greys(tmp_path / "in.mkv", (0, 0.25, 0.5, 1), "bt709")
    said = command("prepare", source, "--out", out := tmp_path / "out", "--grid=1x1", "--ladder=10").out
    assert "10-bit; reduced to 8 bits" in said
    levels = luma(joined(prepared(out).periods[0].timing_track, tmp_path), (128, 64))[0, 32, 16::32]
    assert levels == pytest.approx([16, 71, 126, 235], abs=1)
