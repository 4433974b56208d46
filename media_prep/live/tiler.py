"""The FFmpeg that encodes every rendition of a live source, each into a pipe of its own."""

import itertools
import os
import resource
import selectors
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from media_prep import ffmpeg
from media_prep.audio.encoding import audio_flags
from media_prep.encoding.chunks import filter_graph_branches, output_flags
from media_prep.encoding.codecs import CODECS
from media_prep.encoding.plan import EncodingPlan
from media_prep.live.capture import as_captured


class Tiler:
    def __init__(self, selector: selectors.BaseSelector) -> None:
        self._selector = selector

    @property
    def ended(self) -> bool:
        return not self._selector.get_map()

    def read(self, timeout: float) -> Iterator[tuple[str, bytearray]]:
        """Renditions' names, each with a part that is now whole: first the initialization segment, then fragments."""
        for key, _ in self._selector.select(timeout):
            name, received = key.data
            if not (data := os.read(key.fd, 2**16)):
                self._selector.unregister(key.fd)
            received += data
            while length := _whole_part(received):
                yield name, received[:length]
                del received[:length]


def _whole_part(received: bytearray) -> int:
    """Its length, or 0 while some of it is missing."""
    end = 0
    while end + 8 <= len(received):
        size, kind = struct.unpack_from(">I4s", received, end)
        end += max(8, size)
        if kind in (b"moov", b"mdat") and end <= len(received):
            return end
    return 0


@contextmanager
def tiling(plan: EncodingPlan, pictures: IO[bytes], *, paced: bool) -> Iterator[Tiler]:
    """`paced` holds a recording to real time."""
    source, renditions = as_captured(plan.source), plan.spans[0].renditions
    chain = f"{source.frame_graph}fps={source.frame_rate}:start_time=0,{source.picture_filters(plan.size)}"
    arguments = ["-filter_complex_threads", "1", *(["-re"] if paced else []), "-probesize", "32", "-f", "nut"]
    arguments += [
        "-i",
        "pipe:0",
        "-filter_complex",
        ";".join(filter_graph_branches(chain, renditions, 0, itertools.count())),
    ]
    codec = CODECS[plan.codec]
    outputs = {each.id: ["-map", f"[{each.id}]", *output_flags(plan, each), *codec.live] for each in renditions}
    outputs |= {track.id: audio_flags(plan, track) for track in source.sound}
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as held:
        selector, write_ends = held.enter_context(selectors.DefaultSelector()), []
        with ExitStack() as handed_over:
            for name, flags in outputs.items():
                read_end, write_end = os.pipe()
                held.callback(os.close, read_end)
                handed_over.callback(os.close, write_end)
                selector.register(read_end, selectors.EVENT_READ, (name, bytearray()))
                write_ends.append(write_end)
                arguments += [*flags, "-flush_packets", "1", f"pipe:{write_end}"]
            held.enter_context(ffmpeg.running(arguments, encoder=codec.encoder, stdin=pictures, pass_fds=write_ends))
        yield Tiler(selector)
