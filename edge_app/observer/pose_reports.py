"""Bringing each pose report to its sender's session. Reports are untrusted, and create no state of their own."""

from collections.abc import Callable

from edge_app.monitoring.metrics import Counts
from edge_app.nginx.request_log import Request, report_body
from edge_app.settings.declared import Settings
from prediction.following.engine import FORGOTTEN_AFTER_SECONDS, Engine
from prediction.following.session import ViewerSession
from prediction.players.pose_reporting import HEARTBEAT_SECONDS, PoseReport
from tiled_dash.cmcd import POSE_KEY, SentPose, read_poses

_OLDEST_SECONDS = 1.0  # in a batch, before its newest


class PoseReports:
    def __init__(self, settings: Settings, engine: Engine, counts: Counts) -> None:
        self._settings, self._engine, self._counts = settings, engine, counts
        self.on_taken: Callable[[ViewerSession, PoseReport], None] | None = None
        self._senders: dict[str, tuple[str, ViewerSession]] = {}
        """By session id: the address and the session of its latest request for a segment."""
        self._last_used = 0.0

    def are_in_use(self, now: float) -> bool:
        return now - self._last_used < 2 * HEARTBEAT_SECONDS

    def note_sender(self, session_id: str, client: str, session: ViewerSession) -> None:
        self._senders[session_id] = client.partition(" ")[0], session

    def take(self, request: Request, now: float, *, is_copy: bool = False) -> None:
        """A copy has been counted by another shard."""
        if POSE_KEY not in request.cmcd and request.note == "-":
            return
        self._counts.pose_reports += not is_copy
        if not self._settings.takes_poses or not self._senders or self._engine.gate.is_node_overloaded:
            return
        poses = read_poses(request.cmcd, report_body(request))
        if poses and (sender := self._senders.get(poses[-1].session_id)):
            address, session = sender
            # A session id is no secret from those who carry or log its requests.
            if address == request.client.partition(" ")[0]:
                self._engine.report_delay.note(min(_OLDEST_SECONDS, max(0.0, now - request.ended)))
                is_taken = self._follow(session, poses, request.ended, now)
                if is_taken and session.reported and session.reported.in_use:
                    self._counts.pose_reports_used += 1
                    self._last_used = now

    def _follow(self, session: ViewerSession, poses: list[SentPose], arrived: float, now: float) -> bool:
        newest, is_taken = poses[-1], False
        for each in poses:
            age = 0.0 if newest.time is None or each.time is None else newest.time - each.time
            if each is not newest and (each.session_id != newest.session_id or not 0 < age < _OLDEST_SECONDS):
                continue
            if self._engine.on_pose_report(session, each.pose, arrived - age, now, each.time):
                is_taken = True
                if self.on_taken:
                    self.on_taken(session, PoseReport(arrived - age, each.pose))
        return is_taken

    def tidy(self, now: float) -> None:
        self._senders = {
            name: sender for name, sender in self._senders.items() if now - sender[1].heard < FORGOTTEN_AFTER_SECONDS
        }
