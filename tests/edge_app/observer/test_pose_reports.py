"""Pose reports through a real edge. Only a report can cause a prefetch for a segment that has been asked for."""

import http.client
import itertools
import re
import time
from functools import partial
from pathlib import Path
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

from prediction.offline.reference_video import GRID
from tests.support.manifests import grid_mpd
from tests.support.recording import recorded_visits
from tests.support.stack import Site, eventually, running_edge
from tile_player.origin.delayed_origin import OriginResponse

REPORT = "/_viewahead/report"
AHEAD, BEHIND = (30, 10), (-150.7, 10.3)
_names = itertools.count()

WAYS = {
    "query": lambda sid, pose: {"method": "GET", "params": {"CMCD": f"{sid},{pose}"}},
    "beacon": lambda sid, pose: {"method": "POST", "params": {"CMCD": f"{sid},{pose}"}},
    "headers": lambda sid, pose: {"method": "GET", "headers": {"CMCD-Session": sid, "CMCD-Status": pose}},
    "body": lambda sid, pose: {"method": "POST", "data": f"{sid},{pose}"},
    "events": lambda sid, pose: {
        "method": "POST",
        "headers": {"Content-Type": "application/cmcd"},
        "data": f'e=rr,{sid},url="{"x" * 300}",v=2\n' * 100 + f"e=t,{sid},ts={time.time() * 1000:.0f},v=2,{pose}\n",
    },
}


@pytest.fixture(scope="module")
def edge(origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("poses")
    (folder / "state").mkdir()
    flags = f"--record={folder / 'traffic'}", f"--access-log={folder / 'state/access.log'}"
    with running_edge(folder / "state", f"--origin={origin.url}", *flags) as running:
        yield running


class Viewer:
    def __init__(self, origin, edge):
        self.site, self.sid = Site(origin, edge), f'sid="viewer-{next(_names)}"'
        self.manifest = self.site.open(grid_mpd(60_000, template='duration="60"'))

    def counts(self):
        return self.site.edge.stats()["counts"]

    def watch(self, number):
        self.site.watch(number, np.flatnonzero(GRID.visible(*AHEAD)), f"?CMCD={quote(self.sid)}")

    def report(self, pose, way="query"):
        options = WAYS[way](self.sid, f'viewahead-pose="{pose[0]},{pose[1]}"')
        assert self.site.http.request(url=self.site.edge.url + REPORT, **options).status_code == 204
        time.sleep(0.03)  # a player's pace

    def start(self, send):
        """Until the edge has checked the poses against a segment's tiles."""
        used, numbers = self.counts()["pose_reports_used"], itertools.count(5, 5)

        def is_followed():
            self.watch(number := next(numbers))
            self.tile_behind = f"t6-q2-{number}.m4s"
            for _ in range(6):
                send(AHEAD)
            self.watch(number + 1)
            for _ in range(4):
                send(AHEAD)
            return self.counts()["pose_reports_used"] > used

        eventually(is_followed)
        assert not self.site.asked(self.tile_behind)

    def turn_round(self, send):
        """Until the edge has fetched a tile that was behind the viewer."""
        eventually(lambda: send(BEHIND) or self.site.asked(self.tile_behind))


@pytest.fixture
def viewer(origin, edge):
    return Viewer(origin, edge)


def send_from(address, edge, keys, times):
    connection = http.client.HTTPConnection(urlsplit(edge.url).netloc, source_address=(address, 0))
    for number in range(times):
        connection.request("GET", f"{REPORT}?CMCD={quote(keys.format(number))}")
        with connection.getresponse() as reply:
            assert reply.status == 204
    connection.close()


@pytest.mark.parametrize("way", WAYS)
def test_a_reported_turn_brings_the_tiles_of_the_segment_held(viewer, way):
    report = partial(viewer.report, way=way)
    viewer.start(report)
    viewer.turn_round(report)


def test_nobody_else_moves_a_session(viewer, edge):
    viewer.start(viewer.report)
    before = viewer.counts()["pose_reports"]
    for _ in range(8):
        send_from("127.0.0.2", edge, f'{viewer.sid},viewahead-pose="-150,10"', 1)
        send_from("127.0.0.1", edge, 'sid="another",viewahead-pose="-150,10"', 1)
        send_from("127.0.0.1", edge, 'viewahead-pose="-150,10"', 1)
        time.sleep(0.05)
    eventually(lambda: viewer.counts()["pose_reports"] >= before + 24)
    viewer.site.await_later_viewer()
    assert not viewer.site.asked(viewer.tile_behind)


def test_a_flood_is_shed_and_is_no_traffic(viewer, edge):
    viewer.start(viewer.report)
    viewer.site.settle()
    before, began = edge.stats(), time.monotonic()
    send_from("127.0.0.1", edge, 'sid="flooder",viewahead-pose="{},0"', 2000)
    used = before["counts"]["pose_reports_used"]
    eventually(lambda: viewer.report(AHEAD) or viewer.counts()["pose_reports_used"] > used)
    after, seconds = edge.stats(), time.monotonic() - began
    assert after["counts"]["pose_reports"] - before["counts"]["pose_reports"] < 60 + 100 * seconds
    assert after["traffic"]["requests"] == before["traffic"]["requests"]
    assert (after["counts"]["hits"], after["viewers"] <= before["viewers"]) == (before["counts"]["hits"], True)


def test_only_a_recording_keeps_a_pose(viewer, edge):
    viewer.start(viewer.report)
    for way in WAYS:
        viewer.report(BEHIND, way)
    assert viewer.site.http.post(f"{edge.url}{REPORT}?CMCD=viewahead-pose=150.7", data=bytes(70_000)).status_code == 413

    def recorded():
        visits = recorded_visits(edge.state_dir.parent / "traffic")
        own = (visit for visit in visits if viewer.site.folder in visit.simulated_video.video.manifest.url)
        return {pose for visit in own for _, pose in visit.pose_reports}

    eventually(lambda: recorded() == {AHEAD, BEHIND})
    files = [file for file in edge.state_dir.rglob("*") if file.is_file() and "cache" not in file.parts]
    eventually(lambda: not [file for file in files if file.exists() and re.search(rb"150\.7\D", file.read_bytes())])
    assert not [call for call in viewer.site.origin.calls if "pose" in call.target]


def test_only_an_edge_that_listens_says_so(viewer, site):
    assert viewer.manifest.headers["Viewahead-Reports"] == "pose"
    assert {"Viewahead-Reports", "Date"} <= set(viewer.manifest.headers["Access-Control-Expose-Headers"].split(", "))
    site.serve("manifest.mpd", OriginResponse(200, grid_mpd().encode(), (("Viewahead-Reports", "pose"),)))
    assert "Viewahead-Reports" not in site.get("manifest.mpd").headers
    assert "Viewahead-Reports" not in site.http.get(site.edge.url + REPORT).headers


def test_the_manuals_javascript_works_from_another_site(viewer, page, edge):
    manual = (Path(__file__).parents[3] / "docs/video/players.md").read_text()
    viewer.site.serve("page", '<link rel="icon" href="data:,">', Content_Type="text/html")
    page.goto(f"{viewer.site.origin.url}{viewer.site.folder}page")
    page.add_script_tag(content=re.search(r"```js\n(async function reportPoses.*?)```", manual, re.DOTALL)[1])
    start, sid = "([url, sid]) => reportPoses(url, sid, () => self.head)", viewer.sid.split('"')[1]
    assert page.evaluate(start, [page.url, sid]) is None

    def turn(pose):
        page.evaluate("([yaw, pitch]) => { self.head = {yaw, pitch}; }", pose)
        time.sleep(0.06)

    turn(AHEAD)
    assert page.evaluate(start, [viewer.manifest.url, sid])
    viewer.start(turn)
    viewer.turn_round(turn)
    with_headers = {"method": "POST", "headers": {"Content-Type": "application/cmcd", "CMCD-Session": viewer.sid}}
    assert page.evaluate("async (call) => (await fetch(...call)).status", [edge.url + REPORT, with_headers]) == 204
