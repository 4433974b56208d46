"""The engine and the planner on a clock that the test owns."""

import math

from prediction.following.burst import Burst
from prediction.following.engine import Engine, Policy
from prediction.following.video_state import VideoState
from prediction.planning.planner import PlanningInput, plan
from prediction.predictors import load_predictor
from tests.support.manifests import grid_video
from tiled_dash.cmcd import ClientData
from tiled_dash.url_map import LocatedSegment


class Bench:
    def __init__(self, video=None, predictor="same", horizon=1, overfetch=50, **policy):
        self.engine = Engine(Policy(predictor, horizon, overfetch, **policy))
        self.engine.gate.window.bytes = math.inf  # no prefetch ever ends here
        self.video, self.now = VideoState("video", video or grid_video(60)), 1000.0

    def ask(self, segment_index, qualities, who="ann", hit=False):
        """`qualities` maps tiles to their quality."""
        period = self.video.tiled.period_at(segment_index)
        for tile, quality in qualities.items():
            self.request(LocatedSegment(period, period.track(tile, quality), segment_index), who, hit)

    def request(self, located, who="ann", hit=False):
        size = located.track.representation.bandwidth // 8
        self.last = Burst.of(located, self.now, size)._replace(hit=hit, fetched=0 if hit else size)
        self.session = self.engine.on_requests(self.video, who, self.last, self.now)
        self.engine.on_replies(self.video, self.session, self.last, self.now)

    def tell(self, **data):
        """CMCD that came with the last request."""
        self.engine.on_cmcd(self.session, self.last, ClientData(**data))

    def report(self, pose, after):
        """As `orders`, and then a pose comes from the viewer who asked last."""
        ordered = self.orders(after)
        self.engine.on_pose_report(self.session, pose, self.now, self.now)
        self.engine.plan_from_poses(self.now)
        return self._released(ordered)

    def watch(self, segment_index, view, high=2, low=0, **options):
        tiles = range(len(self.video.tiled.period_at(segment_index).layout))
        self.ask(
            segment_index,
            {tile: high if tile in view else low for tile in tiles if tile in view or low is not None},
            **options,
        )

    def orders(self, wait=0.0):
        """What is prefetched in this much time, as {(segment, quality): tiles}."""
        ordered, end = {}, self.now + wait
        while self.engine.next_due <= end:
            self.now = max(self.now, self.engine.next_due)
            for work in self.engine.due(self.now):
                case = PlanningInput(work.shape, work.sizes, work.jobs, None, work.crowd)
                (plans,) = plan(load_predictor(self.engine.policy.predictor), [case], self.engine.gate.budget.price)
                self.engine.on_plans(work, plans, self.now)
            self._released(ordered)
        self.now = end
        return ordered

    def _released(self, ordered):
        for _, track, segment_index, _ in (each.subject for each in self.engine.gate.release(self.now)):
            ordered.setdefault((segment_index, track.quality), set()).add(track.tile)
        return ordered
