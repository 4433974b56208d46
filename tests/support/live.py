"""A live packager behind a Site: one-second segments, on a clock and with habits of the test's choosing."""

import time
from datetime import UTC, datetime
from email.utils import formatdate

from tests.support.manifests import body_of, grid, mpd
from tile_player.origin.delayed_origin import OriginResponse


def iso(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


def listed_tiles(first, last):
    listing = f'<SegmentTimeline><S t="{first - 1}" d="1" r="{last - first}"/></SegmentTimeline>'
    return grid(template=f'startNumber="{first}"', inner=listing)


def live_mpd(began, tiles=None, after="", update="PT1S"):
    times = f'type="dynamic" minimumUpdatePeriod="{update}" availabilityStartTime="{iso(began)}"'
    return mpd(f'<Period id="0" start="PT0S">{tiles or grid()}</Period>{after}', times)


class Packager:
    """Until a segment is whole it answers with `early`, a function of the whole body."""

    def __init__(self, site, *, timeline=False, late=0.0, ahead=0.0, clock="", early=lambda body: OriginResponse(404)):
        self.site, self.timeline, self.late, self.ahead, self.clock, self.early = (
            site,
            timeline,
            late,
            ahead,
            clock,
            early,
        )
        self.began = int(time.time()) - 100
        site.serve("", self.answer)

    def newest(self):
        return int(time.time() + self.ahead - self.began - self.late)

    def wait_for(self, number, behind):
        """Until this long after the segment has appeared."""
        time.sleep(max(0, self.began + number + self.late - self.ahead + behind - time.time()))

    def answer(self, call):
        now, newest = time.time() + self.ahead, self.newest()
        date = (("Date", formatdate(now, usegmt=True)),)
        if call.path.endswith("/time"):
            return OriginResponse(200, iso(now).encode())
        if call.path.endswith(".mpd"):
            value = iso(now) if self.clock == "direct" else "time"
            timing = f'<UTCTiming schemeIdUri="urn:mpeg:dash:utc:{self.clock}:2014" value="{value}"/>'
            tiles = listed_tiles(newest - 9, newest) if self.timeline else None
            manifest = live_mpd(self.began, tiles, timing if self.clock else "")
            return OriginResponse(200, manifest.encode(), () if self.clock else date)
        number = int(call.path.rpartition("-")[2].partition(".")[0])
        if number <= newest:
            return OriginResponse(200, body_of(call.path))
        return self.early(body_of(call.path)) if number <= newest + 1 else OriginResponse(404)
