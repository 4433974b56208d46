"""Visits made from head traces."""

from collections.abc import Sequence

from prediction.offline.simulator import SimulatedVideo, Visit
from prediction.players.request_schedule import Habits, RequestSchedule
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.sfd import build_sfd
from prediction.predictors.seaware.vosm import build_vosm
from prediction.views.crowd import Crowd
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.video import TiledVideo
from tracking_data.object_tracks import ObjectTrack

_STAGGER_SECONDS = 0.137


def cold_visits(
    video: TiledVideo,
    traces: Sequence[HeadTrace],
    player: str | Habits,
    *,
    history: Sequence[HeadTrace] = (),
    objects: Sequence[ObjectTrack] = (),
    fov: FieldOfView = DEFAULT_FOV,
    reports_pose: bool = False,
) -> list[Visit]:
    """Each viewer finds the cache cold, and the edge knowing only the viewers of `history`."""
    crowd, period, semantics = Crowd(), video.tiled_periods[0], None
    for trace in history:
        crowd.add_trace(video, trace, fov)
    if objects:
        sfd = build_sfd(objects, period.segment_duration)
        semantics = Semantics(sfd, build_vosm(sfd, history, period.layout, fov) if history else None)
    return [
        scripted_visit(SimulatedVideo(video, semantics, crowd), script, number * _STAGGER_SECONDS)
        for number, script in enumerate(
            RequestSchedule(trace, player, fov, reports_pose=reports_pose) for trace in traces
        )
    ]


def scripted_visit(
    simulated_video: SimulatedVideo,
    script: RequestSchedule,
    arrives: float = 0.0,
    first_segment_index: int | None = None,
) -> Visit:
    video = simulated_video.video
    segment_index = video.segment_indices[0] if first_segment_index is None else first_segment_index
    rounds = [each for each in script.rounds(video.period_at, segment_index) if each.asks]
    reports = list(script.pose_reports(video.period_at, segment_index))
    return Visit(simulated_video, arrives, rounds, script.habits.serial, pose_reports=reports)
