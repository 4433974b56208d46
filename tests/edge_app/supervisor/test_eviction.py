import os
import re
import time
from pathlib import Path

import pytest

from edge_app.nginx import cache_files
from edge_app.nginx.nginx_config import SLICE_BYTES
from edge_app.nginx.private_listener import ask
from edge_app.nginx.request_log import SPARE, LineKind
from edge_app.observer.asked_files import keys_read_for, report_asked_files
from edge_app.supervisor.eviction import Evictor
from tests.support.stack import Site, eventually, nginx_alone
from tile_player.origin.delayed_origin import OriginResponse

BLOCK = 4096


def store(cache, key, blocks=1, age=100.0):
    name = cache_files.name_of(key).hex()
    (file := cache / name[-2:] / name).parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(b"x" * blocks * BLOCK)
    os.utime(file, (time.time() - age,) * 2)


def ask_in_epochs(evictor, keys, epochs):
    for _ in range(epochs):
        evictor.history.note_requests(b"".join(map(cache_files.name_of, keys)))
        evictor.history.note_stored(evictor.history.cache_bytes)


def visit_all(evictor):
    for _ in range(20):
        evictor.visit()


def kept(cache, keys):
    return [key for key in keys if cache_files.has(cache, key)]


def test_what_is_asked_for_again_and_again_outlasts_newer_files(tmp_path):
    popular, others = [f"popular {n}" for n in range(300)], [f"other {n}" for n in range(2100)]
    for key in popular + others:
        store(tmp_path, key, age=1000 if key in popular else 100)
    ask_in_epochs(evictor := Evictor(tmp_path, 1600 * BLOCK), popular, 3)
    visit_all(evictor)
    assert kept(tmp_path, popular) == popular
    assert len(kept(tmp_path, others)) == 1200  # 1,500 in all: a sixteenth is left for what comes between visits


def test_without_a_history_the_oldest_go_and_a_fresh_prefetch_outlasts_even_popular_files(tmp_path):
    for number in range(20):
        store(tmp_path, str(number), age=1000 - number)
    visit_all(evictor := Evictor(tmp_path, 16 * BLOCK))
    assert kept(tmp_path, map(str, range(20))) == [str(number) for number in range(5, 20)]
    ask_in_epochs(evictor, list(map(str, range(20))), 20)
    store(tmp_path, "prefetched", age=1)
    visit_all(evictor)
    assert kept(tmp_path, ["5", "6", "prefetched"]) == ["6", "prefetched"]


def test_a_file_that_is_being_written_counts_but_stays(tmp_path):
    store(tmp_path, "finished")
    (tmp_path / "00").mkdir(exist_ok=True)
    (unfinished := tmp_path / "00" / f"{'0' * 32}.0000000001").write_bytes(b"x" * 20 * BLOCK)
    visit_all(evictor := Evictor(tmp_path, 16 * BLOCK))
    assert (unfinished.exists(), kept(tmp_path, ["finished"])) == (True, [])
    assert not evictor.visit()  # nothing can be done, so it rests


def test_one_large_file_is_not_held_to_its_folders_share(tmp_path):
    for number in range(2000):
        store(tmp_path, str(number))
    store(tmp_path, "film", blocks=2500)
    visit_all(Evictor(tmp_path, 5000 * BLOCK))
    assert len(kept(tmp_path, ["film", *map(str, range(2000))])) == 2001


@pytest.fixture
def small_cache(origin, tmp_path):
    with nginx_alone(tmp_path, origin.url, cache_size="16m", ignore_query="token") as nginx:
        nginx.url = nginx.node.player_url
        yield Site(origin, nginx), nginx.node


def stored_keys(node):
    files = [Path(entry).read_bytes() for entry in cache_files.entries(node.cache)]
    return {re.search(rb"\nKEY: (.*)", file)[1].decode() for file in files}


def test_the_log_leads_to_every_file_that_nginx_has_stored(small_cache):
    site, node = small_cache
    site.serve("one.mp4", OriginResponse(206, bytes(10), (("Content-Range", "bytes 10-19/100"),)))
    for name, headers in [("a.m4s?CMCD=bl%3D1&token=1&v=2", {}), ("one.mp4", {"Range": "bytes=10-19"}), ("b.m4s", {})]:
        assert site.get(name, **headers).ok
    eventually(lambda: len(stored_keys(node)) == 3 == node.request_log.read_text().count(f"\n{LineKind.SERVED}\t"))
    assert stored_keys(node) <= set(keys_read_for(node, node.request_log.read_text()))
    open_range = f"s\t1.0\t0.000\t206\tHIT\t{SLICE_BYTES}\t-\t0\t-\t/film.mp4\tbytes={SLICE_BYTES + 1}-\t-\t1\t-\tann\n"
    assert {key.split(" ")[1] for key in keys_read_for(node, open_range)} == {
        "",
        f"bytes={SLICE_BYTES}-{2 * SLICE_BYTES - 1}",
        f"bytes={2 * SLICE_BYTES}-{3 * SLICE_BYTES - 1}",
    }


def test_a_running_cache_keeps_its_size_and_what_was_reported_or_warmed(small_cache):
    site, node = small_cache
    site.serve("", b"x" * 10**6)
    site.get("popular.m4s")
    (popular,) = eventually(lambda: stored_keys(node))
    eventually(lambda: f"\n{LineKind.SERVED}\t" in node.request_log.read_text())
    as_a_warm = {"Host": node.key("warm"), "X-Viewahead-Spare": SPARE}
    ask(node.settings.warm_listen, f"{site.folder}premiere.m4s", as_a_warm, 0, 20, "HEAD")
    (premiere,) = eventually(lambda: stored_keys(node) - {popular})
    eventually(lambda: f"\n{LineKind.WARMED}\t" in node.request_log.read_text())
    lines = node.request_log.read_text()
    ages = {cache_files.name_of(popular).hex(): 200, cache_files.name_of(premiere).hex(): 20_000}
    for number in range(12):
        site.get(f"{number}.m4s")
    eventually(lambda: len(stored_keys(node)) == 14 and node.asked_files_socket.exists())
    for entry in cache_files.entries(node.cache):
        os.utime(entry, (time.time() - ages.get(entry.name, 100),) * 2)
    report_asked_files(node, lines)
    for number in range(12, 22):  # NGINX itself would keep them all
        site.get(f"{number}.m4s")
    eventually(lambda: len(list(cache_files.entries(node.cache))) == 15)
    assert kept(node.cache, [popular, premiere]) == [popular, premiere]
