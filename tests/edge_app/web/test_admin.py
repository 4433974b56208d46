import json
import re

import pytest
import requests

from edge_app.monitoring.metrics import BUCKETS, percentiles_ms
from tests.support.manifests import grid_mpd
from tests.support.stack import eventually, free_port
from tile_player.origin.delayed_origin import OriginResponse


def test_the_players_port_has_no_admin_side(site):
    for path in ("/metrics", "/healthz", "/api/stats", "/_viewahead/awake", "/_viewahead/../api/stats"):
        reply = requests.get(site.edge.url + path, headers={"Host": site.edge.admin_url.partition("//")[2]})
        assert reply.status_code in (400, 404), path
    assert requests.get(f"{site.edge.admin_url}/manifest").status_code == 404


def test_another_sites_page_cannot_read_or_purge(shared_edge):
    assert requests.get(f"{shared_edge.admin_url}/api/stats", headers={"Host": "rebound.invalid"}).status_code == 403
    assert requests.post(f"{shared_edge.admin_url}/api/purge", data='{"prefix": "/"}').status_code == 415


def test_a_token_guards_every_route(own_site, command, tmp_path):
    url = own_site("--admin-token=open-sesame").edge.admin_url
    for path in ("/", "/static/main.js", "/healthz", "/metrics", "/api/stats"):
        assert requests.get(url + path).status_code == 401
        assert requests.get(url + path, headers={"Authorization": "Bearer wrong-one"}).status_code == 401
        assert requests.get(url + path, headers={"Authorization": "Bearer open-sesame"}).status_code == 200
        assert requests.get(url + path, auth=("anyone", "open-sesame")).status_code == 200
    (config := tmp_path / "edge.toml").write_text(
        f'version = 1\nadmin_listen = "{url.partition("//")[2]}"\nadmin_token = "open-sesame"'
    )
    assert command("purge", "/", f"--config={config}").status == 0
    assert command("warm", "/none.mpd", f"--config={config}").refused("the origin answers 404")
    assert command("export", "/none.mpd", "--out=none.csv", f"--config={config}").refused("knows no video")


def test_a_video_in_a_folder_named_by_an_id_can_be_exported(site, command):
    site.open(name="9e107d9d372bb6826bd81d3542a419d6/manifest.mpd")
    export = ("--out=none.csv", f"--admin={site.edge.admin_url}")
    own, other = (f"{site.folder}{start}7d9d372bb6826bd81d3542a419d6/manifest.mpd" for start in ("9e10", "0000"))
    assert command("export", own, *export).refused("has learned nothing yet")
    assert command("export", other, *export).refused("knows no video")


def test_viewers_appear_under_pseudonyms(site):
    site.open()
    site.watch(5, {8}, "?CMCD=sid%3D%22anns-session%22")
    video = eventually(lambda: (found := site.edge.admin(f"/api/videos/{site.row()['id']}"))["audience"] and found)
    assert not re.search(r"anns-session|127\.0\.0\.1", json.dumps(video))
    assert requests.get(f"{site.edge.admin_url}/api/videos/{video['id']}/viewers/nobody").status_code == 404


def test_percentiles_are_interpolated():
    counts = [0] * (len(BUCKETS) + 1)
    assert percentiles_ms(counts)["p50"] is None
    counts[BUCKETS.index(0.03)], counts[-1] = 96, 4
    assert percentiles_ms(counts) == {
        "p50": pytest.approx(25.2, abs=0.1),
        "p95": pytest.approx(29.9, abs=0.1),
        "p99": 10_000,
    }


def test_purging_a_name_that_matches_nothing_says_so(site, command):
    site.open(name="concert/manifest.mpd")
    site.get("concert/poster.mp4")
    admin, mistyped = f"--admin={site.edge.admin_url}", f"{site.folder}concrt/"
    said = command("purge", mistyped, admin).out
    assert said == f"Nothing was purged: no cached path starts with {mistyped}\nDid you mean {site.folder}concert/?\n"
    assert command("purge", mistyped, admin, "--json").json()["matched"] is False
    assert command("purge", f"{site.folder}concert/", admin).out.startswith("Purged ")


def test_a_purge_drops_the_apps_copy_of_a_manifest(site, command):
    site.serve("manifest.mpd", grid_mpd(30, columns=2, rows=1), Cache_Control="no-store")
    bundle = f"{site.edge.url}/_viewahead/segment{site.folder}manifest.mpd?time=1&qualities=0,0"
    assert site.http.get(bundle).status_code == 200
    site.serve("manifest.mpd", OriginResponse(404))
    assert site.http.get(bundle).status_code == 200
    assert command("purge", site.folder, f"--admin={site.edge.admin_url}").status == 0
    assert site.http.get(bundle).status_code == 404


def test_an_odd_request_is_refused_before_anything_is_purged(site):
    site.get("a.m4s")
    url, prefix = site.edge.admin_url, f'"prefix": "{site.folder}"'
    odd_keys = ('"forget": "false"', '"forget": 1', '"host": "a.example"', '"site": null', '"site": ["*"]', prefix)
    purges = [("", f"{{{prefix}, {each}}}") for each in odd_keys]
    purges += [("", body) for body in ("[" * 3000, "9" * 5000, f'[["prefix", "{site.folder}"]]', "{}", "", b"\xff")]
    purges.append(("?site=a.example", f"{{{prefix}}}"))
    for query, body in purges:
        reply = requests.post(f"{url}/api/purge{query}", body, headers={"Content-Type": "application/json"})
        assert (reply.status_code, list(reply.json())) == (400, ["error"]), body
    assert site.get("a.m4s").headers["X-Cache"] == "HIT"


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("stats?host=a.example", "unknown key 'host': it takes site, videos"),
        ("stats?videos=false", "videos must be one of 0, 1"),
        ("history?range=5m&range=1h", "range twice"),
        ("history?range=", "range must be one of"),
        ("videos?video=1", "unknown key"),
        ("videos/1?range=1h", "it takes none"),
        ("videos/1/views.csv?site=a", "it takes none"),
        ("videos/1/viewers/2?x", "it takes none"),
    ],
)
def test_every_route_of_the_api_refuses_an_odd_query(shared_edge, path, cause):
    reply = requests.get(f"{shared_edge.admin_url}/api/{path}")
    assert reply.status_code == 400
    assert cause in reply.json()["error"]


@pytest.mark.parametrize(
    ("token", "user"), [("hunter22\n", ""), ("hunter22\nx", ""), ("", "ann:hunter22@"), ("", "ann:hunter22/x@")]
)
def test_a_command_does_not_repeat_the_admin_token(command, monkeypatch, token, user):
    monkeypatch.setenv("VIEWAHEAD_ADMIN_TOKEN", token)
    outcome = command("purge", "/", f"--admin=http://{user}127.0.0.1:{free_port()}")
    assert outcome.status == 1
    assert "hunter22" not in outcome.err
