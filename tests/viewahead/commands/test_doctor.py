import json
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from edge_app.settings.sources import read_settings
from tests.support.manifests import grid_mpd
from tests.support.sites import write_config
from tests.support.skips import needed
from tests.support.stack import ScriptedOrigin, Site, free_port
from tile_player.origin.delayed_origin import OriginResponse
from viewahead.doctor import programs


@pytest.fixture
def doctor(command, tmp_path):
    def run(*flags):
        usual = ("--listen=0", "--admin-listen=0", f"--state-dir={tmp_path}/state", "--cache-size=16m")
        outcome = command("doctor", "--json", *usual, *flags)
        return by_level(outcome.out, outcome.status)

    return run


def by_level(printed, status):
    found = SimpleNamespace(ok={}, warned={}, failed={})
    for each in json.loads(printed)["checks"]:
        level = found.warned if each["warning"] else found.ok if each["ok"] else found.failed
        level[each["name"]] = each["detail"]
    assert status == bool(found.failed)
    return found


def test_a_url_alone_is_enough_and_nothing_is_left_behind(doctor, origin, tmp_path):
    site = Site(origin, None)
    site.serve("manifest.mpd", grid_mpd())
    found = doctor(f"--manifest={origin.url}{site.folder}manifest.mpd", f"--record={tmp_path}/traffic.jsonl")
    assert (found.failed, found.warned) == ({}, {})
    assert found.ok["Manifest"] == "24 tiles at 3 qualities: cached and prefetched"
    assert list(tmp_path.iterdir()) == []


def test_a_taken_port_and_servers_that_are_gone(doctor, origin):
    gone = f"127.0.0.1:{free_port()}"
    flags = [f"--origin=http://{gone}", f"--redis-url=redis://:hush@{gone}/0", f"--warm-listen={origin.port}"]
    failed = doctor(*flags).failed
    assert "already in use" in failed["--warm-listen"]
    assert "refused" in failed["Origin"]
    assert "refused" in failed["Redis"]
    assert "hush" not in failed["Redis"]
    assert doctor("--roles=worker,redis", f"--listen={origin.port}").failed == {}


def test_the_bundled_nginx_is_dated_and_is_not_for_other_machines(doctor):
    assert re.search(r"\(bundled, released \d{4}-\d\d-\d\d\)", doctor("--programs=bundled").ok["NGINX"])
    public = read_settings({"programs": "bundled", "listen": "0.0.0.0:80"}, {})
    assert "no security fixes" in programs.nginx(public).detail


def test_a_shared_redis_needs_a_private_listener_that_workers_reach(doctor, redis_url):
    assert "--warm-listen" in doctor(f"--redis-url={redis_url}").warned["Redis"]
    assert "Redis" in doctor(f"--redis-url={redis_url}", "--warm-host=edge").ok


def test_two_listeners_cannot_share_a_port(doctor):
    port = free_port()
    failed = doctor(f"--listen={port}", f"--admin-listen={port}").failed
    assert failed == {"--admin-listen": f"127.0.0.1:{port} is already in use by --listen: choose another port"}


def test_the_ports_of_the_edge_that_is_running_are_its_own(doctor, shared_edge):
    listen, admin = (url.removeprefix("http://") for url in (shared_edge.url, shared_edge.admin_url))
    ports, own_folder = (f"--listen={listen}", f"--admin-listen={admin}"), f"--state-dir={shared_edge.state_dir}"
    found = doctor(*ports, own_folder)
    assert found.failed == {}
    assert "in use by the edge that runs" in found.ok["--listen"]
    assert set(doctor(*ports).failed) == {"--listen", "--admin-listen"}
    assert set(doctor(f"--listen={admin}", own_folder).failed) == {"--listen"}


def test_each_site_and_backup_is_checked(doctor, origin, certificate, tmp_path):
    with ScriptedOrigin() as failing:
        failing.script["/"] = OriginResponse(503)
        sites = [
            {"host": "localhost", "origin": origin.url, "backup_origins": [failing.url]},
            {"host": "sport.example", "origin": failing.url},
        ]
        found = doctor(write_config(tmp_path / "edge.toml", *sites, tls_cert=certificate.cert, tls_key=certificate.key))
    assert set(found.failed) == {"Backup 1 (localhost)", "Origin (sport.example)", "Certificate (sport.example)"}
    assert "not valid for 'sport.example'" in found.failed["Certificate (sport.example)"]
    assert found.warned["Certificate (localhost)"].endswith("renew it")


def test_a_state_folder_that_is_a_file(doctor, tmp_path):
    (tmp_path / "state").touch()
    assert "is not a folder" in doctor().failed["State folder"]


@pytest.mark.parametrize(
    ("disk", "filling", "level", "detail"),
    [
        ("size=64m", "true", "ok", "64 MiB free for a cache of up to 32 MiB"),
        ("size=64m", "head -c 40M /dev/zero > other", "warned", "would evict at 8 MiB"),
        ("size=64m", "mkdir cache; head -c 40M /dev/zero > cache/entry", "ok", "24 MiB free"),
        ("size=64m", "head -c 60M /dev/zero > other", "failed", "serve would store nothing"),
        ("size=64m,nr_inodes=40", "touch $(seq 37)", "failed", "and 2 inodes: the disk is full"),
    ],
)
def test_the_disk_is_judged_as_serve_judges_it(disk, filling, level, detail, tmp_path):
    script = f'mount -t tmpfs -o {disk} tmpfs "$0" && (cd "$0" && {filling}) && exec "$@" --state-dir="$0"'
    doctor = [sys.executable, "-m", "viewahead", "doctor", "--json", "--listen=0", "--roles=nginx", "--cache-size=32m"]
    private_mounts = [needed(shutil.which("unshare"), "unshare"), "--map-root-user", "--mount"]
    ran = subprocess.run([*private_mounts, "sh", "-c", script, tmp_path, *doctor], capture_output=True)
    assert detail in getattr(by_level(needed(ran.stdout, "A tmpfs"), ran.returncode), level)["State folder"]
