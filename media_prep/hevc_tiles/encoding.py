"""Encoding a chunk: FFmpeg decodes it once, a Kvazaar for each quality encodes it, and MP4Box parts the tiles."""

import errno
import math
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from host_system import processes
from host_system.errors import ViewaheadError
from media_prep import ffmpeg
from media_prep.encoding.chunks import Chunk, Encoder
from media_prep.hevc_tiles import programs
from media_prep.hevc_tiles.layout import BASE
from tiled_dash import mp4

_NEARLY_FULL = 2**20  # bytes left on a disk


class HevcTileEncoder(Encoder):
    def _encode(self, chunk: Chunk, scratch: Path) -> None:
        """Leaves a fragmented file for each rendition, as FFmpeg would."""
        streams = [f"q{quality}.hvc" for quality in range(len(self._plan.ladder))]
        try:
            self._compress(chunk, streams, scratch)
            for quality, stream in enumerate(streams):
                names = [BASE, *(tile.renditions[quality].id for tile in chunk.span.tiles)]
                _write_tracks(self._segment(stream, scratch), names, scratch)
        except ViewaheadError:
            # Neither program names a full disk as the cause.
            if shutil.disk_usage(scratch).free < _NEARLY_FULL:
                raise OSError(errno.ENOSPC, "No space left on device") from None
            raise

    def _compress(self, chunk: Chunk, streams: Sequence[str], scratch: Path) -> None:
        plan, frames = self._plan, self._plan.frames_of(chunk.segments)
        inputs, graph = plan.source.from_frame(frames.start, len(frames), plan.size)
        decoding = [*inputs, "-filter_complex", f"{graph}[sphere]", "-map", "[sphere]"]
        decoding += ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-"]
        threads = math.ceil(processes.cores() / self._jobs / len(streams))
        with ExitStack() as held:
            encoders = []
            for rung, stream in zip(plan.ladder, streams, strict=True):
                log = held.enter_context(tempfile.TemporaryFile())
                command = programs.encoding_command(plan, rung, threads, stream)
                child = processes.Child(command, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=scratch)
                encoders.append((held.enter_context(child), log))
            pipes = [child.stdin for child, _ in encoders if child.stdin]
            # An encoder that has ended says why below.
            with suppress(BrokenPipeError), ffmpeg.running(decoding) as run:
                while frame := run.output.read(math.prod(plan.size) * 3 // 2):
                    if self._stopped.is_set():
                        raise InterruptedError
                    for pipe in pipes:
                        pipe.write(frame)
                    self._advance(1)
            for pipe in pipes:
                with suppress(BrokenPipeError):
                    pipe.close()
            for child, log in encoders:
                status = child.wait()
                log.seek(0)
                programs.check(programs.KVAZAAR, status, log.read().decode(errors="replace"))
        if not all((scratch / stream).stat().st_size for stream in streams):
            start = float(frames.start / plan.source.frame_rate)
            raise ViewaheadError(f"{plan.source.path} is damaged: its pictures from {start:g} s on cannot be decoded")

    def _segment(self, stream: str, scratch: Path) -> Path:
        """Gives the folder of every track's segments."""
        folder = scratch / Path(stream).stem
        folder.mkdir()
        for command in (
            programs.splitting_command(self._plan, stream, "tracks.mp4"),
            programs.segmenting_command(self._plan, "tracks.mp4", folder),
        ):
            programs.check(programs.MP4BOX, *processes.run(command, cwd=scratch))
        return folder


def _write_tracks(folder: Path, names: Sequence[str], scratch: Path) -> None:
    """MP4Box numbers the base track 1, and the tiles after it in reading order. Its names for files vary by release."""
    fragments: dict[int, list[bytes]] = {}
    try:
        (initialization,) = (file.read_bytes() for file in folder.glob("*.mp4"))
        for file in folder.glob("*.m4s"):
            segment = file.read_bytes()
            # Whatever comes before, such as an index, would have the chunk's own time.
            fragment = segment[mp4.find(segment, b"moof").start - 8 :]
            fragments.setdefault(mp4.track_of(fragment), []).append(fragment)
        tracks = [sorted(fragments[number], key=mp4.decode_time) for number in sorted(fragments)]
        for name, own in zip(names, tracks, strict=True):
            # The base track is the same at every quality.
            if not (file := scratch / f"{name}.mp4").exists():
                file.write_bytes(b"".join([initialization, *own]))
    except ValueError:
        raise ViewaheadError(
            f"{programs.MP4BOX} did not give each tile a track: it needs to be of GPAC 2 or later"
        ) from None
    shutil.rmtree(folder)
