"""The engine and the planner on a clock that the test owns."""

from prediction.following.engine import Engine, Policy
from prediction.following.video_state import VideoState
from prediction.planning.planner import PlanningInput, plan
from prediction.planning.predictor_interface import VideoContext
from prediction.predictors import load_predictor
from tests.support.manifests import grid_video
from tiled_dash.cmcd import ClientData
from tiled_dash.url_map import LocatedSegment


class Bench:
    def __init__(self, video=None, predictor="same", horizon=1, overfetch=50, **policy):
        self.engine = Engine(Policy(predictor, horizon, overfetch, **policy))
        self.video, self.now = VideoState("video", video or grid_video(60)), 1000.0

    def ask(self, segment_index, qualities, who="ann", hit=False):
        """`qualities` maps tiles to their quality."""
        period = self.video.tiled.period_at(segment_index)
        for tile, quality in qualities.items():
            self.request(LocatedSegment(period, period.track(tile, quality), segment_index), who, hit)

    def request(self, located, who="ann", hit=False):
        size = located.track.representation.bandwidth // 8
        self.session, self.last = self.engine.on_request(self.video, who, located, self.now, self.now), located
        self.engine.on_reply(self.video, who, located, hit=hit, size=size, fetched=0 if hit else size, now=self.now)

    def tell(self, **data):
        """CMCD that came with the last request."""
        self.engine.on_cmcd(self.session, self.last, ClientData(**data), self.now)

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
            works = self.engine.due(self.now)
            limits = self.engine.limits(works)
            for work in works:
                sizes = self.video.cache.sizes(work.period).estimate()
                case = PlanningInput(VideoContext(work.period, None, work.crowd), sizes, work.jobs)
                (plans,) = plan(load_predictor(limits.predictor), [case], limits)
                self.engine.on_plans(work, plans, self.now)
                for segment_index, index in (order for each in plans for order in each.orders):
                    track = work.period.tracks[index]
                    ordered.setdefault((segment_index, track.quality), set()).add(track.tile)
        self.now = end
        return ordered
