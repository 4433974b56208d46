"""The transcoder at full speed, as a program, so that its memory is its own. Arguments: folder, frames, source."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote, urlsplit

import av

from benchmarks.support import clips, data
from edge_app.viewport_stream.pipeline import Pipeline
from media_prep.source.video import probe
from media_prep.viewport_stream.layout import original_strip
from prediction.viewport_stream.sender import FrameOrder
from tile_player.origin.delayed_origin import OriginRequest
from tile_player.viewport_stream.scoring import DisplayedFrame, Scores
from tile_player.viewport_stream.stream import DecodedFrame
from tiled_dash.geometry.perspective import Camera
from tiled_dash.pictures import decoded_luma
from tiled_dash.reading import read_video
from tiled_dash.video import INITIALIZATION, Track
from viewport_stream.blocks import blocks_for
from viewport_stream.cube import CubeMap

_TOP_LEVEL = 5


def _peak_megabytes() -> float:
    """Not by `getrusage`, whose peak starts at the size of the parent process."""
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(kilobytes) / 1000


class _Run:
    def __init__(self, folder: Path, frames: int) -> None:
        self._own = CubeMap.of(read_video((folder / "manifest.mpd").read_bytes(), "http://clip/manifest.mpd"))
        self._content = clips.looped(folder, len(self._own.panorama.segment_indices), frames)
        self.cube = CubeMap.of(read_video(self._get("/manifest.mpd"), "http://clip/manifest.mpd"))
        trace = data.later_viewers(data.TEST_VIDEOS[0])[0]
        poses = (trace.at(30 + frame / self.cube.frame_rate) for frame in range(frames))
        self.views = [Camera(float(yaw), float(pitch)) for yaw, pitch in poses]

    def _get(self, path: str) -> bytes:
        return self._content(OriginRequest("GET", path, {}, 0)).body

    def fetch(self, track: Track, segment_index: int) -> bytes:
        address = track.address(segment_index)
        assert address
        return self._get(unquote(urlsplit(address.url).path))

    def _orders(self) -> Iterator[FrameOrder]:
        """With all 150 blocks."""
        for frame, view in enumerate(self.views):
            yield FrameOrder(frame, blocks_for(view.yaw, view.pitch), view.yaw, _TOP_LEVEL)

    def pipelined(self, source: Path) -> dict[str, object]:
        pipeline, cube = Pipeline(self.cube, self.fetch), self.cube
        began, cpu = time.perf_counter(), time.process_time()
        pictures = list(map(pipeline.picture, self._orders()))
        result: dict[str, object] = {
            "cube_megapixels": cube.pixels / 1e6,
            "fps": len(pictures) / (time.perf_counter() - began),
            "cores_at_full_rate": (time.process_time() - cpu) / len(pictures) * cube.frame_rate,
            "megabytes": _peak_megabytes(),
            "codecs": pipeline.codecs,
        }
        pipeline.close()
        decoder = av.CodecContext.create("h264", "r")
        scores = Scores()
        last = pictures[-1].frame
        decoder.thread_count = 1
        for picture in pictures:
            (frame,) = decoder.decode(av.Packet(picture.content))
        segment_index = cube.segment_index_of(last)
        panorama = decoded_luma(self.fetch(cube.panorama, INITIALIZATION), self.fetch(cube.panorama, segment_index))
        panorama = panorama[last - cube.frames_of(segment_index).start]
        scores.record_frame(
            DisplayedFrame(cube, last % self._own.frames, self.views[-1], panorama, DecodedFrame(pictures[-1], frame)),
            0,
        )
        return result | {"ssim": scores.summary(lambda at, size: original_strip(probe(source), at, size))["ssim"]}

    def fps_without_pipeline(self) -> float:
        """Nothing is decoded ahead of a still frame."""
        with closing(Pipeline(self.cube, self.fetch)) as pipeline:
            began = time.perf_counter()
            for order in self._orders():
                pipeline.picture(order._replace(still=True))
            return len(self.views) / (time.perf_counter() - began)


if __name__ == "__main__":
    run = _Run(Path(sys.argv[1]), int(sys.argv[2]))
    print(json.dumps(run.pipelined(Path(sys.argv[3])) | {"fps_without_pipeline": run.fps_without_pipeline()}))
