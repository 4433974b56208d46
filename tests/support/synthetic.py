"""Generated stand-ins for the public data: a chart, footage, head traces, and a video laid out as GPAC does it."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from media_prep import ffmpeg
from tests.support.manifests import body_of, mpd
from tests.support.media import run_ffmpeg


def direction_chart(size):
    """Each cell of 30° has its own colour, and is labelled with its yaw and pitch."""
    chart, font, random = Image.new("RGB", (1536, 768)), ImageFont.load_default(36), np.random.default_rng(0)
    drawing = ImageDraw.Draw(chart)
    for column, row in np.ndindex(12, 6):
        x, y = 128 * column, 128 * row
        drawing.rectangle((x, y, x + 127, y + 127), tuple(random.integers(70, 190, 3)))
        label = f"{30 * column - 165}\n{75 - 30 * row}"
        drawing.text((x + 64, y + 64), label, (225, 225, 225), font, "mm", align="center")
    return chart.resize(size, Image.Resampling.LANCZOS)


def overlapping_discs(size, seed=0):
    """The "dead leaves" picture, which has edges at every scale as a photograph has. Its left and right sides meet."""
    random, (width, height) = np.random.default_rng(seed), (2 * size[0], 2 * size[1])
    picture = Image.new("RGB", (width, height), "grey")
    drawing = ImageDraw.Draw(picture)
    for radius in np.sort(height / 80 / np.sqrt(random.uniform(0.002, 1, 2500)))[::-1]:
        x, y = random.uniform(0, (width, height))
        colour = tuple(random.integers(50, 190) + random.integers(0, 25, 3))
        for turn in (-width, 0, width):
            drawing.circle((x + turn, y), radius, colour)
    return picture.resize(size, Image.Resampling.LANCZOS)


def footage(path, size, rate, seconds, sound=False):
    """A slow pan over `overlapping_discs`."""
    overlapping_discs(size).save(picture := path.with_suffix(".png"))
    inputs = ["-framerate", str(rate), *ffmpeg.reading(picture), *["-f", "lavfi", "-i", "sine"] * sound]
    panning = f"loop=-1:1,scroll=h={0.02 / rate},format=yuv420p"
    run_ffmpeg([*inputs, "-vf", panning, "-t", str(seconds), "-crf", "8", "-preset", "ultrafast", str(path)])
    return path


def write_views(file, traces):
    rows = [
        f"{trace.viewer},{time:.2f},{yaw:.2f},{pitch:.2f}"
        for trace in traces
        for time, yaw, pitch in zip(trace.time, trace.yaw, trace.pitch, strict=True)
    ]
    file.write_text("\n".join(["viewer,time,yaw,pitch", *rows]))
    return file


def hevc_tiles_mpd():
    """20 s of 6×4 tiles in three qualities, which all depend on one base track."""

    def representation(name, attributes):
        template = f'<SegmentTemplate media="{name}_$Number$.m4s" initialization="init.mp4" duration="1"/>'
        return f'<Representation id="{name}" {attributes}>{template}</Representation>'

    def adaptation_set(kind, area, representations):
        srd = f'<{kind}Property schemeIdUri="urn:mpeg:dash:srd:2014" value="1,{area}"/>'
        return f'<AdaptationSet mimeType="video/mp4" bitstreamSwitching="true">{srd}{representations}</AdaptationSet>'

    base = representation("base", 'codecs="hvc2.1.6.L186.80" width="1536" height="768" bandwidth="8000"')
    sets = [adaptation_set("Essential", "0,0,0,0,1536,768", base)]
    tile = 'codecs="hvt1.1.6.L186.80" width="256" height="192" dependencyId="base"'
    for row, column in np.ndindex(4, 6):
        ladder = "".join(
            representation(f"r{row}c{column}q{quality}", f'{tile} bandwidth="{bandwidth}"')
            for quality, bandwidth in enumerate((16_000, 48_000, 128_000))
        )
        sets.append(adaptation_set("Supplemental", f"{256 * column},{192 * row},256,192", ladder))
    attributes = 'profiles="urn:mpeg:dash:profile:isoff-live:2011" minBufferTime="PT1.5S"'
    return mpd(f"<Period>{''.join(sets)}</Period>", f'{attributes} mediaPresentationDuration="PT20S"')


def hevc_tiles_file(name):
    """The manifest, or as many meaningless bytes as it states for a segment."""
    if name == "tiled.mpd":
        return hevc_tiles_mpd().encode()
    if not name.endswith((".m4s", ".mp4")):
        return None
    return body_of(name, {"q0": 2000, "q1": 6000, "q2": 16_000}.get(name.partition("_")[0][-2:], 1000))
