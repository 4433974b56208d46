"""Folders of the state folder that are deleted while the node runs."""

import os
import signal

import pytest
import requests

from tests.support.stack import Site, eventually, running_edge


@pytest.fixture(scope="module")
def edge(origin, tmp_path_factory):
    flags = (f"--origin={origin.url}", "--predictor=same", "--horizon=1", "--overfetch=50")
    with running_edge(tmp_path_factory.mktemp("deleted") / "state", *flags, quiet=False) as running:
        yield running


def delete(edge, name):
    """In one step, since the node would fill a folder that is being emptied."""
    (edge.state_dir / name).rename(edge.state_dir.parent / name)


def processes(edge):
    return {each["name"]: each for each in edge.admin("/healthz")["processes"]}


def test_logs_go_on_and_nginx_can_be_restarted(edge, origin):
    delete(edge, "logs")
    os.kill(killed := processes(edge)["nginx"]["pid"], signal.SIGKILL)
    eventually(lambda: (nginx := processes(edge)["nginx"])["up"] and nginx["pid"] != killed)
    (site := Site(origin, edge)).open()
    log = edge.state_dir / "logs/observer.log"
    eventually(lambda: log.exists() and site.folder in log.read_text())


def test_the_node_is_ready_again_and_has_its_player(edge):
    delete(edge, "public")
    eventually(lambda: all(requests.get(f"{edge.url}/_viewahead/{path}").ok for path in ("readyz", "player/")))


def test_videos_are_stored_again(edge, origin):
    delete(edge, "videos")
    eventually((edge.state_dir / "videos").is_dir)
    Site(origin, edge).open()
    eventually(lambda: list(edge.state_dir.glob("videos/*/video.json")))


def test_prefetching_and_reloading_return_without_the_run_folder(edge, origin, command):
    before = processes(edge)["observer"]["pid"]
    delete(edge, "run")
    eventually(lambda: (observer := processes(edge).get("observer")) and observer["up"] and observer["pid"] != before)
    eventually(lambda: all(each["up"] for each in processes(edge).values()))
    assert command("reload", "--state-dir", edge.state_dir).status == 0
    (site := Site(origin, edge)).open()
    site.watch(3, {8})
    site.await_prefetch("t8-q2-4.m4s")
