"""Videos with the metadata that cameras and Google's injector write, of a scene whose every direction is known."""

import struct

import numpy as np

from media_prep import ffmpeg
from tests.support.media import run_ffmpeg
from tiled_dash.geometry.sphere import to_vector

_V1_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
_UNNAMED = {9: "0x1ff", 16: "0xffff"}  # FFmpeg 5 makes no sound without a layout
_ENTRY_PARENTS = (b"stsd", b"stbl", b"minf", b"mdia", b"trak", b"moov")


def box(kind, content):
    return struct.pack(">I4s", 8 + len(content), kind) + content


def equi(top=0, bottom=0, left=0, right=0):
    return box(b"equi", struct.pack(">4x4I", *(round(side * (2**32 - 1)) for side in (top, bottom, left, right))))


def cbmp(layout=0, padding=0):
    return box(b"cbmp", struct.pack(">4x2I", layout, padding))


def version_2(projection, stereo=0, pose=(0, 0, 0)):
    header = box(b"prhd", struct.pack(">4x3i", *(round(angle * 2**16) for angle in pose)))
    spherical = box(b"sv3d", box(b"svhd", bytes(4) + b"test\0") + box(b"proj", header + projection))
    return box(b"st3d", bytes(4) + bytes([stereo])) + spherical


def version_1(**more):
    stated = {"Spherical": "true", "Stitched": "true", "StitchingSoftware": "x", "ProjectionType": "equirectangular"}
    elements = "".join(f"<GSpherical:{name}>{value}</GSpherical:{name}>" for name, value in (stated | more).items())
    return f'<?xml version="1.0"?><rdf:SphericalVideo>{elements}</rdf:SphericalVideo>'


def sa3d(channels, order=1, head_locked=False, channel_map=None):
    header = struct.pack(">BBIBBI", 0, 0x80 * head_locked, order, 0, 0, channels)
    return box(b"SA3D", header + struct.pack(f">{channels}I", *(channel_map or range(channels))))


def _append(path, kind, parents, extra):
    """To the first box of this kind, in a file whose moov comes last."""
    data = bytearray(path.read_bytes())
    own = data.index(kind, data.rindex(b"moov")) - 4
    end = own + int.from_bytes(data[own : own + 4])
    for at in (own, *(data.rindex(name, 0, own) - 4 for name in parents)):
        struct.pack_into(">I", data, at, int.from_bytes(data[at : at + 4]) + len(extra))
    path.write_bytes(data[:end] + extra + data[end:])
    return path


def tagged(path, boxes, entry=b"avc1"):
    is_newer_pcm = entry == b"sowt" and b"lpcm" in path.read_bytes().rpartition(b"moov")[2]
    return _append(path, b"lpcm" if is_newer_pcm else entry, _ENTRY_PARENTS, boxes)


def tagged_by_version_1(path, xml):
    return _append(path, b"trak", [b"moov"], box(b"uuid", _V1_UUID + xml.encode()))


def directions(size, yaws=(-180, 180), pitches=(90, -90)):
    """[row, column, right up forward] of an equirectangular picture."""
    across, down = ((np.arange(count) + 0.5) / count for count in size)
    return to_vector(*np.meshgrid(np.interp(across, (0, 1), yaws), np.interp(down, (0, 1), pitches)))


def scene(vectors):
    """Smooth, and like itself under no turn or mirroring."""
    right, up, forward = np.moveaxis(vectors, -1, 0)
    return (128 + 45 * np.sin(3 * right + 2 * up + 1) + 45 * np.cos(4 * forward - 3 * up + right)).astype(np.uint8)


def filmed(path, luma, filters="null", *flags):
    """Three frames of this picture."""
    (raw := path.with_suffix(".yuv")).write_bytes((luma.tobytes() + b"\x80" * (luma.size // 2)) * 3)
    inputs = ["-f", "rawvideo", "-s", "{1}x{0}".format(*luma.shape), "-r", "10", *ffmpeg.reading(raw)]
    ffmpeg.output_of([*inputs, "-filter_complex", filters, "-crf", "8", *flags, f"file:{path}"])
    return path


def with_tones(path, *tracks, flags=()):
    """Each track is a number of channels, or that and a layout. Channel n of track t holds `tone(n, t)`."""
    arguments = ["-f", "lavfi", "-i", "testsrc2=128x64:r=10:d=1"]
    for number, track in enumerate(tracks):
        count, layout = track if isinstance(track, tuple) else (track, _UNNAMED.get(track))
        waves = "|".join(f"0.2*sin(2*PI*{tone(channel, number)}*t)" for channel in range(count))
        arguments += ["-f", "lavfi", "-i", f"aevalsrc={waves}:s=48000:d=1" + f":c={layout}" * bool(layout)]
    arguments += [word for number in range(len(tracks) + 1) for word in ("-map", str(number))]
    ffmpeg.output_of([*arguments, "-pix_fmt", "yuv420p", *flags, f"file:{path}"])
    return path


def tone(channel, track=0):
    return 1000 + 400 * channel + 100 * track


def levels(file, channels, hertz):
    """[channel, tone], as shares of the level that `with_tones` gives."""
    raw = run_ffmpeg([*ffmpeg.reading(file), "-f", "f32le", "-"])
    samples = np.frombuffer(raw, np.float32).reshape(-1, channels)[9600:14400]
    return np.abs(np.fft.rfft(samples, axis=0))[np.divide(hertz, 10).astype(int)].T * 2 / len(samples) / 0.2
