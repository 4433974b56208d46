"""Small manifests, written in line."""

import hashlib
import struct

from tiled_dash.mpd import read_manifest
from tiled_dash.video import TiledVideo

URL = "http://edge.invalid/v/manifest.mpd"
BANDWIDTHS = (37_600, 104_000, 264_000)
AUDIO = (
    '<AdaptationSet mimeType="audio/mp4"><Representation id="a" bandwidth="16000">'
    '<SegmentTemplate media="a-$Number$.m4s" duration="1"/></Representation></AdaptationSet>'
)


def mpd(periods, attributes='mediaPresentationDuration="PT10S"'):
    return f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>{periods}</MPD>'


def tile_set(srd, inner):
    descriptor = f'<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="{srd}"/>'
    return f'<AdaptationSet mimeType="video/mp4">{descriptor}{inner}</AdaptationSet>'


def grid(columns=6, rows=4, media="t{tile}-q{quality}-$Number$.m4s", template='duration="1"', inner=""):
    sets = []
    for tile in range(columns * rows):
        ladder = "".join(
            f'<Representation id="t{tile}q{quality}" bandwidth="{bandwidth}">'
            f'<SegmentTemplate media="{media.format(tile=tile, quality=quality)}" {template}>{inner}</SegmentTemplate>'
            "</Representation>"
            for quality, bandwidth in enumerate(BANDWIDTHS)
        )
        sets.append(tile_set(f"0,{tile % columns},{tile // columns},1,1,{columns},{rows}", ladder))
    return "".join(sets)


def video_of(text, url=URL):
    return TiledVideo(read_manifest(text.encode(), url))


def grid_mpd(seconds=10, extra="", **options):
    return mpd(f"<Period>{grid(**options)}{extra}</Period>", f'mediaPresentationDuration="PT{seconds}S"')


def grid_video(seconds=10, extra="", **options):
    return video_of(grid_mpd(seconds, extra, **options))


TRICK_MODE_SET = tile_set(
    "0,0,0,1,1,6,4",
    '<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>'
    '<Representation id="fast" bandwidth="9"><SegmentTemplate media="f$Number$" duration="1"/></Representation>',
)


def body_of(path, size=2000):
    return hashlib.shake_128(path.encode()).digest(size)


def indexed_file(tile, quality):
    segments = [body_of(f"{tile} {quality} {number}", 500 + number) for number in range(10)]
    entries = b"".join(struct.pack(">III", len(segment), 1000, 0x90000000) for segment in segments)
    index = struct.pack(">I4sIIIIIHH", 32 + len(entries), b"sidx", 0, 1, 1000, 0, 0, 0, len(segments)) + entries
    return bytes(100) + index + b"".join(segments)


def untiled_sets(segment_seconds=2):
    template = f'<SegmentTemplate media="$RepresentationID$-$Number$.m4s" duration="{segment_seconds}"/>'
    ladder = "".join(f'<Representation id="v{at}" bandwidth="{rate * 10}"/>' for at, rate in enumerate(BANDWIDTHS))
    return (
        f'<AdaptationSet mimeType="video/mp4">{template}{ladder}</AdaptationSet>'
        f'<AdaptationSet mimeType="audio/mp4">{template}<Representation id="a" bandwidth="64000"/></AdaptationSet>'
    )


def untiled_video(seconds=10):
    """Its tracks are the sound, then three qualities of the picture."""
    return video_of(mpd(f"<Period>{untiled_sets()}</Period>", f'mediaPresentationDuration="PT{seconds}S"'))
