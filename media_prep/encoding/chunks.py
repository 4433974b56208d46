"""Encoding every rendition. The video is cut into chunks of time; one FFmpeg decodes a chunk once for all of them."""

import itertools
import math
import re
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

import psutil

from host_system.errors import ViewaheadError
from host_system.processes import Child, cores
from media_prep import ffmpeg
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.codecs import CODECS, NARROW
from media_prep.encoding.plan import EncodingPlan, Rendition, Span
from media_prep.progress import Advance
from tiled_dash import mp4

_CHUNK_SECONDS = 12  # what an interruption loses; shorter chunks spend more on starting encoders
# The header is delayed, since AV1's is known only once a frame is encoded.
FRAGMENTED = [
    "-f",
    "mp4",
    "-movflags",
    "+frag_keyframe+delay_moov+default_base_moof+skip_trailer",
    "-use_editlist",
    "0",
]
NO_METADATA = ["-map_metadata", "-1", "-map_chapters", "-1", "-fflags", "+bitexact"]


class Chunk(NamedTuple):
    span: Span
    segments: range

    @property
    def name(self) -> str:
        return f"chunk-{self.segments.start}-{self.segments.stop}"


def usable_jobs(plan: EncodingPlan) -> int:
    pixels = max(sum(math.prod(each.size) for each in span.renditions) for span in plan.spans)
    need = pixels * CODECS[plan.codec].bytes_per_pixel * (1 if plan.preset == "fast" else 3)
    need *= 2 if plan.spans[0].cube_tiles else 1  # the projection's tables
    need += plan.source.mapping.memory(plan.size)
    return max(1, min(cores(), int(0.7 * psutil.virtual_memory().available / need)))


def output_flags(plan: EncodingPlan, rendition: Rendition) -> list[str]:
    share = math.prod(rendition.size) / math.prod(plan.size)
    codec = CODECS[plan.codec]
    flags = codec.flags(rendition.rung, share, plan.preset, plan.segment_frames, is_narrow=rendition.size[0] <= NARROW)
    flags += codec.quick_to_decode if rendition.quick_to_decode else ()
    return [*flags, *NO_METADATA, "-video_track_timescale", str(plan.timescale), *FRAGMENTED]


class Encoder:
    def __init__(self, plan: EncodingPlan, checkpoints: Checkpoints, jobs: int, advance: Advance) -> None:
        """`advance` is told of each further number of frames that are done."""
        self._plan, self._checkpoints, self._jobs, self._advance = plan, checkpoints, jobs, advance
        self._running: set[Child] = set()
        self._stopped = threading.Event()

    def run(self) -> dict[str, list[int]]:
        """Each rendition's segment sizes."""
        chunks = list(self._chunks())
        with ThreadPoolExecutor(self._jobs) as pool:
            try:
                futures = [pool.submit(self._sizes_of, chunk) for chunk in chunks]
                for future in as_completed(futures):
                    future.result()
            except BaseException:
                self._stopped.set()
                for child in list(self._running):
                    child.kill()
                pool.shutdown(cancel_futures=True)
                raise
        sizes: dict[str, list[int]] = {}
        for future in futures:
            for name, own in future.result().items():
                sizes.setdefault(name, []).extend(own)
        return sizes

    def _chunks(self) -> Iterator[Chunk]:
        plan = self._plan
        # As many for each job, so that all end together. A resumed run keeps the cuts of the first.
        if not (chunking := self._checkpoints.read("chunks")):
            rounds = math.ceil(plan.source.seconds / _CHUNK_SECONDS / self._jobs)
            self._checkpoints.write("chunks", chunking := {"segments": math.ceil(plan.segments / rounds / self._jobs)})
        for span in plan.spans:
            for start in range(0, len(span.segments), chunking["segments"]):
                yield Chunk(span, span.segments[start : start + chunking["segments"]])

    def _sizes_of(self, chunk: Chunk) -> dict[str, list[int]]:
        done = self._checkpoints.read(chunk.name)
        if done and all(
            segments_are_intact(self._checkpoints.out / name, chunk.segments, own)
            for name, own in done["sizes"].items()
        ):
            self._advance(len(self._plan.frames_of(chunk.segments)), resumed=True)
            return dict(done["sizes"])
        (self._checkpoints.out / MANIFEST).unlink(missing_ok=True)
        with self._checkpoints.scratch(chunk.name) as scratch:
            self._encode(chunk, scratch)
            sizes = {each.id: self._cut(scratch / f"{each.id}.mp4", chunk.segments) for each in chunk.span.renditions}
        self._checkpoints.write(chunk.name, {"sizes": sizes})
        return sizes

    def _encode(self, chunk: Chunk, scratch: Path) -> None:
        plan = self._plan
        renditions = chunk.span.renditions
        frames = self._plan.frames_of(chunk.segments)
        inputs, chain = plan.source.from_frame(frames.start, len(frames), plan.size)
        graph = ";".join(filter_graph_branches(chain, renditions, 0, itertools.count()))
        threads = str(max(1, min(4, cores() // self._jobs)))
        arguments = ["-progress", "pipe:1", "-filter_complex_threads", "1", "-threads", threads, *inputs]
        arguments += ["-filter_complex", graph]
        for rendition in renditions:
            arguments += ["-map", f"[{rendition.id}]", *output_flags(plan, rendition), f"{rendition.id}.mp4"]
        with ffmpeg.running(arguments, encoder=CODECS[plan.codec].encoder, cwd=scratch) as run:
            self._running.add(run.child)
            reported = 0
            for line in run.output:
                if self._stopped.is_set():
                    run.child.kill()
                # With many outputs FFmpeg cuts each report short, and the next then starts within a line.
                elif frame := re.search(rb"frame=(\d+)", line):
                    self._advance(int(frame[1]) - reported)
                    reported = int(frame[1])
            self._running.discard(run.child)

    def _cut(self, file: Path, segments: range) -> list[int]:
        plan, folder, sizes = self._plan, self._checkpoints.out / file.stem, []
        folder.mkdir(exist_ok=True)
        try:
            with file.open("rb") as encoded:
                parts = mp4.split(encoded)
                initialization = next(parts, b"")
                for segment, fragment in zip(segments, parts, strict=True):
                    if mp4.sample_count(fragment) != len(plan.frames_of(range(segment, segment + 1))):
                        raise ValueError
                    mp4.retime(fragment, segment + 1, plan.ticks(segment))
                    sizes.append((folder / f"{segment + 1}.m4s").write_bytes(fragment))
        except ValueError:
            start = segments.start * plan.segment_duration
            raise ViewaheadError(
                f"{plan.source.path} is damaged: its pictures from {start:g} s on cannot be decoded"
            ) from None
        if any(span.segments.start == segments.start for span in plan.spans):
            (folder / "init.mp4").write_bytes(initialization)
        file.unlink()
        return sizes


def segments_are_intact(folder: Path, segments: range, sizes: Sequence[int]) -> bool:
    try:
        found = [(folder / f"{segment + 1}.m4s").stat().st_size for segment in segments]
        return found == list(sizes) and (segments.start > 0 or (folder / "init.mp4").stat().st_size > 0)
    except OSError:
        return False


def filter_graph_branches(
    chain: str, renditions: Sequence[Rendition], depth: int, labels: Iterator[int]
) -> Iterator[str]:
    """A filter graph in which each step that renditions have in common is taken once."""
    groups: dict[str, list[Rendition]] = {}
    for rendition in renditions:
        if len(rendition.filters) > depth:
            groups.setdefault(rendition.filters[depth], []).append(rendition)
    onward = {step: f"[b{next(labels)}]" for step in groups}
    outputs = [f"[{each.id}]" for each in renditions if len(each.filters) == depth] + list(onward.values())
    yield f"{chain},split={len(outputs)}{''.join(outputs)}"
    for step, group in groups.items():
        yield from filter_graph_branches(onward[step] + step, group, depth + 1, labels)
