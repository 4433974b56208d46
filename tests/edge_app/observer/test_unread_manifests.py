"""A video is learned even if nobody read the log when its manifest was served."""

import time

import pytest

from edge_app.nginx.request_log import LineKind, append_line, parse_line
from edge_app.observer.log_tail import LogTail
from tests.support.manifests import grid_mpd
from tests.support.stack import Site, eventually, free_port
from tile_player.origin.delayed_origin import OriginResponse

VIEW = {8, 9}


@pytest.mark.parametrize(
    ("first_roles", "headers", "observers"),
    [("nginx", {}, 1), ("nginx,app", {"Cookie": "id=ann"}, 1), ("nginx", {}, 2)],
    ids=["before the app", "for a cookie", "with shards"],
)
def test_a_viewer_who_came_before_the_observer_is_prefetched_for(origin, start_edge, first_roles, headers, observers):
    flags = [f"--origin={origin.url}", f"--app-listen={free_port()}", f"--warm-listen={free_port()}"]
    flags += ["--predictor=same", "--horizon=1", "--overfetch=50", f"--observers={observers}"]
    site = Site(origin, start_edge(*flags, f"--roles={first_roles}"))
    manifest = OriginResponse(200, grid_mpd(30).encode())
    site.serve(
        "m.mpd", lambda call: manifest if call.headers.get("cookie") == headers.get("Cookie") else OriginResponse(403)
    )
    assert site.get("m.mpd", **headers).ok
    start_edge(*flags, "--roles=observer,worker,redis")
    numbers = iter(range(5, 30))
    eventually(
        lambda: site.watch(number := next(numbers), VIEW) and (site.settle() or site.asked(f"t8-q2-{number + 1}"))
    )


def line(kind, target, age=0, status=200, note="-"):
    return f"{kind}\t{time.time() - age:.3f}\t0.1\t{status}\tMISS\t9\t9\t9\t{note}\t{target}\t-\t-\t1\t-\tann\n"


def given(tail):
    requests = map(parse_line, tail.read().splitlines())
    return [(each.kind, each.target, each.note) for each in requests if each.target != "/tile"]


def test_only_the_latest_good_line_of_each_recent_manifest_is_kept(tmp_path):
    lines = [line("d", "/old.mpd", age=3600), line("d", "/refused.mpd", status=403), line("s", "/segment")]
    lines += [line("d", "/a.mpd?token=1"), line("d", "/a.mpd?token=2&CMCD=br%3D1"), line("s", "/b", note="manifest")]
    (log := tmp_path / "log").write_text("".join(lines))
    append_line(log, LineKind.MANIFEST, "/c.mpd", note="file")
    tail = LogTail(log)
    assert given(tail) == [("m", "/a.mpd?token=2", "-"), ("m", "/b", "-"), ("m", "/c.mpd", "file")]
    assert not tail.read()


def test_a_manifest_is_not_shed_with_the_lines_around_it(tmp_path):
    tail = LogTail(log := tmp_path / "log")
    log.write_text(line("d", "/a.mpd") + line("s", "/tile") * 60_000)
    assert given(tail) == [("m", "/a.mpd", "-")]
    assert tail.shed


def test_an_observer_that_starts_again_is_given_only_what_the_last_one_left(tmp_path):
    tail = LogTail(log := tmp_path / "log")
    append_line(log, LineKind.MANIFEST, "/read.mpd")
    assert given(tail) == [("m", "/read.mpd", "-")]
    append_line(log, LineKind.MANIFEST, "/unread.mpd")
    assert given(LogTail(log)) == [("m", "/unread.mpd", "-")]
