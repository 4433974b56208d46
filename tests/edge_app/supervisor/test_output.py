import base64
import json
import os
import zlib

import pytest

from edge_app.supervisor.output import MaskedOutput, masked_line
from prediction.offline.recording import read_recording
from tests.support.manifests import grid_mpd
from tests.support.stack import Site, eventually, free_port


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ('request: "GET /v/1.m4s?t=SECRET HTTP/1.1", host: "a"', 'request: "GET /v/1.m4s?t=*** HTTP/1.1", host: "a"'),
        ('upstream: "http://a:80/exp=1~hmac=SECRET/1.m4s",', 'upstream: "http://a:80/***/1.m4s",'),
        ('referrer: "https://a/?mpd=/m.mpd?t="SECRET', 'referrer: "https://a/?mpd=***'),
        ("cannot reach 'redis://:SECRET@a:1/0'.", "cannot reach 'redis://***@a:1/0'."),
        ('2026/01/02 File "/usr/lib/a.py", line 3: why?', '2026/01/02 File "/usr/lib/a.py", line 3: why?'),
    ],
)
def test_urls_in_a_line_are_masked(line, shown):
    assert masked_line(line) == shown


def test_neither_a_split_line_nor_a_long_one_lets_a_token_through(tmp_path):
    output = MaskedOutput(tmp_path / "a.log")
    for piece in (b"\xff /a?t=", b"SECRET\n/b?t=" + b"SECRET" * 5000, b"\nlast"):
        os.write(output.descriptor, piece)
    output.close()
    eventually(lambda: (tmp_path / "a.log").read_text() == "\ufffd /a?t=***\n/b?t=***\nlast\n")


def test_logs_hold_no_token_when_the_origin_is_down(origin, start_edge):
    edge = start_edge(f"--origin=http://127.0.0.1:{free_port()}")
    site, log, requests = Site(origin, edge), edge.state_dir / "logs/nginx.log", edge.state_dir / "run/requests.log"
    assert site.get("exp=1~hmac=SECRET/1.m4s?t=SECRET", Referer="https://site/?t=SECRET").status_code == 502
    eventually(lambda: "/***/1.m4s?t=***" in log.read_text() and requests.read_text())
    edge.stop()
    assert requests.read_text() == ""
    for file in (edge.state_dir / "logs").iterdir():
        assert ("SECRET" in file.read_text(), file.stat().st_mode & 0o77) == (False, 0)


def test_a_recording_is_private_and_holds_no_token(own_site, tmp_path):
    site = own_site(f"--record={(file := tmp_path / 'traffic.jsonl')}")
    site.open(grid_mpd(30).replace('.m4s"', '.m4s?t=SECRET"'), "exp=1~hmac=SECRET.mpd?t=SECRET")
    site.watch(1, {8}, "?t=SECRET")
    eventually(lambda: site.edge.stats()["counts"]["tile_requests"] == 24)
    site.edge.stop()
    manifest = zlib.decompress(base64.b64decode(json.loads(file.read_text().splitlines()[1])["manifest"]))
    assert (b"SECRET" in file.read_bytes() + manifest, file.stat().st_mode & 0o77) == (False, 0)
    (visit,) = read_recording(file)
    assert len(visit.simulated_video.video.periods[0].layout) == 24


def test_nginx_is_not_heard_to_miss_files_that_were_evicted(tmp_path):
    line = f'2026/01/02 03:04:05 [crit] 7#7: unlink() "/state/cache/0f/{"0f" * 16}" failed (%s)\n'
    output = MaskedOutput(tmp_path / "a.log")
    os.write(output.descriptor, (line % "2: No such file or directory" + line % "13: Permission denied").encode())
    output.close()
    output.wait()
    assert [each[-23:] for each in (tmp_path / "a.log").read_text().splitlines()] == ["(13: Permission denied)"]
