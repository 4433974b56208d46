"""On real small disks, where one can be mounted."""

import os
import shutil
import subprocess
from contextlib import suppress
from functools import partial

import pytest
import requests

from edge_app.supervisor import disk_space
from edge_app.supervisor.eviction import Evictor
from tests.support.sites import write_config
from tests.support.stack import Site, eventually, only_nginx, running_edge
from tile_player.origin.delayed_origin import OriginResponse


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m,nr_inodes=1024", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a tmpfs cannot be mounted")
    yield folder
    subprocess.run(["umount", "-l", folder])


def use_up(disk, what):
    (disk / "filler").mkdir(exist_ok=True)
    with suppress(OSError):
        for number in range(10**4):
            (disk / "filler" / str(number)).write_bytes(bytes(2**20 if what == "bytes" else 0))


@pytest.mark.parametrize("what", ["bytes", "inodes"])
def test_it_starts_and_reloads_on_a_disk_that_something_else_has_filled(origin, disk, tmp_path, command, what):
    flags = [*only_nginx(origin), write_config(tmp_path / "edge.toml")]
    with running_edge(disk, *flags):
        pass
    use_up(disk, what)
    with running_edge(disk, *flags, quiet=False) as edge:
        (site := Site(origin, edge)).serve("", b"T" * 300_000)
        write_config(tmp_path / "edge.toml", cors_origin="https://new.example")
        assert command("reload", "--state-dir", disk).status == 0
        use_up(disk, what)
        assert command("health", "--state-dir", disk).status == 0
        replies = [site.get("a.m4s") for _ in range(2)]
        assert [(len(reply.content), reply.headers["X-Cache"]) for reply in replies] == [(300_000, "MISS")] * 2
        shutil.rmtree(disk / "filler")
        eventually(lambda: site.get("a.m4s", Connection="close").headers["X-Cache"] == "HIT")


def test_small_tiles_never_use_up_the_inodes(origin, disk):
    with running_edge(disk, *only_nginx(origin)) as edge:
        site = Site(origin, edge)
        for number in range(800):
            assert site.get(f"{number}.m4s").status_code == 200
            eventually(lambda: disk_space.room(disk) > 0.6)  # as players would, it leaves time for evicting
        assert [site.get("new.m4s").headers["X-Cache"] for _ in range(2)][1] == "HIT"


def test_a_disk_that_is_smaller_than_the_cache_size_keeps_its_reserve(disk):
    (folder := disk / "cache/00").mkdir(parents=True)
    for number in range(15):
        (file := folder / f"{number:032}").write_bytes(bytes(2**20))
        os.utime(file, (0, 10**9 - number))
    evictor = Evictor(disk / "cache", 2**30)
    while evictor.visit():
        pass
    assert {int(file.name) for file in folder.iterdir()} == set(range(12))  # which leaves a quarter free


def test_the_cache_folder_or_any_other_may_be_deleted(origin, start_edge):
    origin.script["/admit"] = OriginResponse(204)
    site = Site(origin, start_edge(*only_nginx(origin), f"--access-check={origin.url}/admit", quiet=False))
    site.get("a.m4s")

    def stores(name):
        with suppress(requests.ConnectionError):
            # A body that NGINX keeps in a file.
            reply = requests.get(f"{site.edge.url}{site.folder}{name}.m4s", data=bytes(15_000))
            return reply.headers.get("X-Cache") == "HIT"

    for number, name in enumerate(("cache", "temp", "logs", "")):
        (folder := site.edge.state_dir / name).rename(deleted := site.edge.state_dir.with_name("deleted"))
        shutil.rmtree(deleted, ignore_errors=True)
        eventually(folder.is_dir)
        eventually(partial(stores, number))
    eventually((site.edge.state_dir / "temp/private.sock").exists)  # NGINX works in the new folder
