"""Before any time is spent on runs: can the video be played through a cache at all?"""

import asyncio
from contextlib import closing

from host_system.errors import ViewaheadError
from tile_player.feed import Feed, first_segment_index
from tile_player.network.session import Session
from tiled_dash.video import TiledVideo
from viewahead.comparing.plain_nginx import plain_nginx
from viewahead.comparing.runs import CacheOnTrial, Conditions, relayed
from viewahead.comparing.subject import Subject

_PATIENCE_SECONDS = 15.0


def first_look(subject: Subject, start: float) -> TiledVideo:
    """Fetches the manifest and one segment, through a cache that is then thrown away."""
    subject.check_reach()
    with relayed(plain_nginx, Conditions(subject, ())) as cache:
        try:
            video: TiledVideo = cache.run(lambda: asyncio.wait_for(_look(cache, subject.url, start), _PATIENCE_SECONDS))
        except TimeoutError:
            raise ViewaheadError(f"{subject.url} gave no manifest and segment in {_PATIENCE_SECONDS:g} s") from None
    return video


async def _look(cache: CacheOnTrial, url: str, start: float) -> TiledVideo:
    with closing(session := Session(cache.network)):
        await (feed := Feed(session, url, cache.metrics.failures)).open()
        segment_index = first_segment_index(feed.video, start)
        period = feed.period_at(segment_index)
        assert period
        await feed.await_publication(period.timing_track, segment_index)
        address = period.timing_track.address(segment_index)
        assert address
        if not (reply := await session.fetch(address)).ok:
            raise ViewaheadError(f"cannot fetch the segment {address.url}: {reply.failure}")
        return feed.video
