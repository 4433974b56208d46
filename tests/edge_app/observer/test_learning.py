import json

from prediction.views.crowd import Crowd
from tests.support.manifests import grid_mpd, mpd, tile_set
from tests.support.stack import Site, eventually, watchers
from tile_player.origin.delayed_origin import OriginResponse

FRONT, BACK = {8, 9, 14, 15}, {6, 11, 12, 17}


def test_a_crowd_is_kept_across_a_restart_and_holds_no_address(own_site, origin, start_edge):
    site = own_site()
    site.open()
    site.watch(5, FRONT, User_Agent="Ann's headset")
    eventually(lambda: watchers(site) == 1)
    site.edge.stop()
    (file,) = site.edge.state_dir.glob("videos/*/crowd.json")
    assert set(json.loads(file.read_text())) == {"format", "version", "viewers", "steps", "rows"}
    assert list(Crowd.from_bytes(file.read_bytes()).rows) == [4]
    site.edge = start_edge(f"--origin={origin.url}")
    eventually(site.row)
    site.watch(5, BACK)
    eventually(lambda: watchers(site) == 2)


def test_a_video_replaced_at_its_url_loses_its_crowd_and_its_cached_tiles(site):
    site.open()
    site.watch(5, FRONT)
    old = eventually(lambda: watchers(site) and site.row()["id"])
    site.serve("t", b"the new video")
    site.open(grid_mpd(31))
    eventually(lambda: site.row()["id"] != old)
    assert watchers(site) == 0
    eventually(lambda: site.get("t8-q2-5.m4s").content == b"the new video")


def test_the_next_request_that_a_player_announces_is_fetched_in_any_folder(site, origin):
    other = Site(origin, site.edge)
    site.open()
    site.watch(5, FRONT, CMCD_Request='nor="t3-q1-20.m4s"')
    site.watch(6, FRONT, CMCD_Request=f'nor="..{other.folder}t3-q1-20.m4s"')
    site.await_prefetch("t3-q1-20.m4s", "t8-q2-8.m4s")
    other.await_prefetch("t3-q1-20.m4s")


def hundred_bytes(call):
    return OriginResponse(206, bytes(100), (("Content-Range", f"{call.headers['range'].replace('=', ' ')}/1000"),))


def test_the_next_range_that_a_player_announces_is_fetched(site, origin):
    ranges = "".join(f'<SegmentURL mediaRange="{100 * number}-{100 * number + 99}"/>' for number in range(10))
    track = (
        '<Representation id="{0}" bandwidth="1"><BaseURL>{0}.mp4</BaseURL><SegmentList duration="1">{1}</SegmentList>'
    )
    tiles = (tile_set(f"0,{x},0,1,1,2,1", track.format(x, ranges) + "</Representation>") for x in (0, 1))
    for name in ("0.mp4", "1.mp4"):  # before the manifest, on which the edge warms the first ranges
        site.serve(name, hundred_bytes)
    site.open(mpd(f"<Period>{''.join(tiles)}</Period>"))
    site.get("0.mp4", Range="bytes=0-99", CMCD_Request='nrr="800-899"')
    eventually(lambda: any(call.headers.get("range") == "bytes=800-899" for call in origin.calls))


def test_recorded_traffic_can_be_evaluated(own_site, command, tmp_path):
    site = own_site(f"--record={tmp_path}/traffic.jsonl")
    site.open()
    for number in range(1, 9):
        site.watch(number, FRONT)
    eventually(lambda: site.edge.stats()["counts"]["tile_requests"] == 8 * 24)
    site.edge.stop()
    assert "127.0.0.1" not in (tmp_path / "traffic.jsonl").read_text()
    results = command("evaluate", "--traffic", tmp_path / "traffic.jsonl", "--out", tmp_path, "--json").json()
    assert (results["viewers"], results["requests"]) == (1, 8 * 24)
    assert results["accuracy"]["same"]["k1"] == {"precision": 1, "error": 0}
