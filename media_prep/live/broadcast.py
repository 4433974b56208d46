"""From a live source to a folder of tiled DASH that slides with it."""

import logging
import math
import threading
import time
from collections.abc import Callable

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from media_prep.audio.encoding import SAMPLE_RATE, with_sa3d_box
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.plan import EncodingPlan
from media_prep.live.capture import Capture
from media_prep.live.lateness import Lateness
from media_prep.live.manifest import dynamic_manifest, static_manifest
from media_prep.live.tiler import Tiler, tiling
from media_prep.live.window import SegmentWindow

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_GRACE_SEGMENTS = 3  # kept beyond the window, for players whose manifest is a little old
_MOST_AHEAD_SECONDS = 10  # a camera may start with a burst; more than this is a recording in a pipe
_SILENCE_SECONDS = 20  # after which a source counts as ended, since UDP never says so


class Broadcast:
    def __init__(self, plan: EncodingPlan, checkpoints: Checkpoints, depth: float) -> None:
        """`depth` is the seconds that players can go back."""
        self._plan, self._checkpoints, self._depth = plan, checkpoints, depth
        self._names = [each.id for each in plan.spans[0].renditions]
        # No cache can then take a file of an earlier broadcast for one of this.
        prefix = f"{time.time_ns() // 10**6:x}-"
        frame_ticks = plan.ticks(1) // plan.segment_frames
        self.video = SegmentWindow(checkpoints.out, prefix, self._names, plan.timescale, frame_ticks)
        self._sound = {track.id: track for track in plan.source.sound}
        self._audio = {
            name: SegmentWindow(checkpoints.out, prefix, [name], SAMPLE_RATE, track.codec.frame_samples)
            for name, track in self._sound.items()
        }
        self.lateness = Lateness(plan)
        self._started: float | None = None
        self._last_segment_came = math.inf
        self._stopping = threading.Event()

    def clear_folder(self, identity: str, force: bool) -> None:
        self._checkpoints.restart(identity, [*self._names, *self._audio], force)

    def stop(self) -> None:
        """From a signal handler or another thread."""
        self._stopping.set()

    def run(self, capture: Capture, on_air: Callable[[], None], *, paced: bool) -> None:
        """Until it is stopped or the source ends. `on_air` is called once there is a manifest."""
        try:
            with tiling(self._plan, capture.output, paced=paced) as tiler:
                self._follow(tiler, capture, on_air, paced=paced)
        except ViewaheadError:
            if not self._stopping.is_set():  # else FFmpeg only complains of the picture that was cut off
                raise
        finally:
            if self.video.segments:
                write_atomically(self._checkpoints.out / MANIFEST, static_manifest(self._plan, self.video, self._audio))
        if not self._stopping.is_set() and capture.child.wait():
            raise ViewaheadError(f"{capture.name} broke off: {capture.last_error() or 'FFmpeg was killed'}")
        if not self.video.segments:
            raise ViewaheadError("the broadcast ended before its first segment")

    def _follow(self, tiler: Tiler, capture: Capture, on_air: Callable[[], None], *, paced: bool) -> None:
        last_heard = next_check = time.monotonic()
        while not tiler.ended:
            if self._stopping.is_set():
                capture.child.stop(grace=0)  # the encoders then finish what they have
            for name, part in tiler.read(_POLL_SECONDS):
                last_heard = time.monotonic()
                if not self._add(name, part):
                    continue
                if self._started is not None:
                    self._publish_manifest(self._started)
                elif name not in self._audio and self._is_ready(paced=paced):
                    self._started = time.time() - self.video.end
                    self._publish_manifest(self._started)
                    on_air()
            if (now := time.monotonic()) >= next_check and not self._stopping.is_set():
                next_check = now + _POLL_SECONDS
                self._check_pace(capture, now - last_heard)

    def _add(self, name: str, part: bytearray) -> bool:
        if (window := self._audio.get(name)) is None:
            return self.video.add(name, part)
        return window.add(name, part if window.initializations else with_sa3d_box(part, self._sound[name]))

    def _is_ready(self, *, paced: bool) -> bool:
        """A camera starts with a burst. Were the clock set during it, viewers would stay behind by that much."""
        now, before = time.monotonic(), self._last_segment_came
        self._last_segment_came = now
        at_its_pace = paced or now - before > 0.7 * self._plan.segment_duration
        has_its_sound = all(window.segments for window in self._audio.values())
        return (at_its_pace and has_its_sound) or self.video.end > _MOST_AHEAD_SECONDS

    def _publish_manifest(self, started: float) -> None:
        plan, video, now = self._plan, self.video, time.time()
        since = min(video.end, now - started) - self._depth
        text = dynamic_manifest(plan, video, self._audio, started=started, now=now, depth=self._depth, since=since)
        write_atomically(self._checkpoints.out / MANIFEST, text)
        for window in (video, *self._audio.values()):
            window.delete_before(since - _GRACE_SEGMENTS * plan.segment_duration)
        self._stopping.wait(video.end - (now - started) - _MOST_AHEAD_SECONDS)

    def _check_pace(self, capture: Capture, silence: float) -> None:
        backlog = capture.has_backlog()
        patience = _SILENCE_SECONDS + self._plan.segment_duration
        has_only_sound = any(window.end - self.video.end > patience for window in self._audio.values())
        if has_only_sound or (silence > patience and not backlog):
            log.warning("no picture has come from %s for %d s, so the broadcast ends", capture.name, _SILENCE_SECONDS)
            self.stop()
        elif self._started is not None:
            warning = self.lateness.warning(time.time() - self._started, self.video.end, backlog=backlog)
            if warning:
                log.warning("%s", warning)
