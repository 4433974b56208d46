"""Players who ask without pause while something is done to the edge."""

import itertools
import threading
from contextlib import contextmanager

import requests

from tests.support.manifests import body_of, grid_mpd
from tests.support.stack import Site, eventually


class Load:
    def __init__(self, site):
        self.site, self.replies, self.failures = site, 0, []
        self.ended, self._numbers = threading.Event(), itertools.count()

    def ask(self, kind):
        """Each on a new connection, since nothing here would repeat a request on one that was closed while idle."""
        while not self.ended.wait(0.005):
            name = f"miss{next(self._numbers)}.m4s" if kind == "miss" else kind
            try:
                reply = requests.get(self.site.edge.url + self.site.folder + name, timeout=20)
                is_right = b"</MPD>" in reply.content if ".mpd" in name else reply.content == self._body(name)
                if not (reply.status_code == 200 and is_right):
                    self.failures.append((name, reply.status_code))
            except requests.RequestException as error:
                self.failures.append((name, error))
            self.replies += 1

    def _body(self, name):
        return body_of(self.site.at_origin + name)

    def go_on(self, replies=30):
        before = self.replies
        eventually(lambda: self.replies > before + replies)


@contextmanager
def under_load(origin, edge):
    """Hits, misses and manifests. The test fails if any of them does."""
    load = Load(site := Site(origin, edge))
    if edge.admin_url:
        site.open()
    else:
        site.serve("manifest.mpd", grid_mpd(30))
    threads = [threading.Thread(target=load.ask, args=(kind,)) for kind in ("hit.m4s", "miss", "miss", "manifest.mpd")]
    for thread in threads:
        thread.start()
    try:
        load.go_on()
        yield load
        load.go_on()
    finally:
        load.ended.set()
        for thread in threads:
            thread.join()
    assert not load.failures, load.failures
