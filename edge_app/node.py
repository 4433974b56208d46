"""What the processes of one edge node share: its settings with every port chosen, its folders and its secret."""

import hashlib
import hmac
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from edge_app.settings.addresses import Origin
from edge_app.settings.declared import Settings
from edge_app.settings.sources import as_texts, from_texts

EDGE = "http://edge.invalid"  # stands for the edge in manifests' URLs, since players know it by many names
# A path with two dots, however spelt, is refused: the origin might resolve it out of the folder that it was given.
# Some servers decode twice, and some drop the blanks, further dots or parameters after a name.
_SLASH, _DOT = r"/|\x5c|%(?:25){0,2}(?:2f|5c)", r"\.|%(?:25){0,2}2e"
CLIMBING = rf"^[^?]*(?:{_SLASH})(?:{_DOT}){{2,}}+(?:{_SLASH}|[;?]|%(?:25){{0,2}}(?:[01][0-9a-f]|2[03]|3[bf])|$)"
_CLIMBS = re.compile(CLIMBING, re.IGNORECASE)
# The private listener has it beside its port. Relative to the state folder, and where NGINX's workers can reach it.
PRIVATE_SOCKET = "temp/private.sock"
ROUTER_NAME = "observer-router"
_VARIABLE = "VIEWAHEAD_NODE"
_LONGEST_LABEL = 64  # characters of a site's host in the names of its files


def request_for(address: tuple[str, tuple[int, int] | None] | None) -> tuple[str, str] | None:
    """The request target and the Range that fetch an address from the cache. None if it lies elsewhere."""
    if address is None:
        return None
    url, byte_range = address
    may_traverse = ".." in url or "%" in url  # far quicker to see than the pattern
    if not url.startswith(f"{EDGE}/") or (may_traverse and _CLIMBS.search(url)):
        return None
    target, (first, last) = url.removeprefix(EDGE), byte_range or (0, -1)
    if last >= 0:
        return target, f"bytes={first}-{last}"
    is_whole_file = first == 0
    return (target, "") if is_whole_file else None


@dataclass(frozen=True)
class Node:
    settings: Settings
    secret: str
    site: str = ""
    """A site's name, which is its first host and its path; empty for the lone --origin."""
    shard: int = 0
    """In an observer's process, which of the node's observers it is."""

    @classmethod
    def from_environment(cls) -> "Node":
        passed = json.loads(os.environ[_VARIABLE])
        return cls(from_texts(passed["settings"]), passed["secret"], shard=passed["shard"])

    def environment(self) -> dict[str, str]:
        passed = {"settings": as_texts(self.settings), "secret": self.secret, "shard": self.shard}
        return {_VARIABLE: json.dumps(passed)}

    def sites(self) -> list["Node"]:
        """The node as each site sees it: with that site's settings, files and keys, and nothing of the others'."""
        return self._named_sites if self.settings.sites or not self.settings.served_sites else [self]

    @cached_property
    def _named_sites(self) -> list["Node"]:
        return [Node(self.settings.of_site(site), self.secret, site.name) for site in self.settings.served_sites]

    def key(self, purpose: str) -> str:
        """A secret for one use by one site, which gives away no other."""
        return self._derived(f"{self.site}\n{purpose}" if self.site else purpose)

    def _derived(self, purpose: str) -> str:
        return hmac.new(self.secret.encode(), purpose.encode(), hashlib.sha256).hexdigest()[:32]

    @cached_property
    def name(self) -> str:
        return self._derived("name")[:12]

    @property
    def origin(self) -> Origin:
        assert self.settings.origin
        return self.settings.origin

    @property
    def namespace(self) -> str:
        """Starts cache keys and goes into videos' identifiers, so that sites with one origin share neither."""
        return f"{self.site}|{self.origin}" if self.site else str(self.origin)

    @property
    def origin_variant(self) -> str:
        """Ends cache keys, since the same URL may give other bytes under another Host or other fixed headers."""
        chosen = [self.settings.origin_host, *map(str, self.settings.origin_header or ())]
        return f" {self.key(f'origin {chosen}')[:16]}" if any(chosen) else ""

    @property
    def viewer_headers(self) -> tuple[str, ...]:
        """What the origin and the access check are told of a viewer."""
        usual = ("User-Agent", "Referer", "Cookie", "Authorization", "X-Forwarded-For")
        return (*usual, *(self.settings.pass_headers or ()))

    @property
    def redis_url(self) -> str:
        assert self.settings.redis_url
        return self.settings.redis_url

    @property
    def player_url(self) -> str:
        """By a site's name where it has one, else by the listener's address."""
        settings = (self.sites() or [self])[0].settings
        scheme, addresses = ("https", settings.listen) if settings.tls_cert else ("http", settings.plain_listen)
        address = (addresses or settings.listen)[0].reachable
        host = self.site.partition("/")[0].replace("*", "www")
        return f"{scheme}://{f'{host}:{address.port}' if host else address}{self.settings.path}"

    @property
    def location_mark(self) -> str:
        """Ends the names of the site's internal locations in NGINX, where a path lets it share a server."""
        return f"-{self._digest}" if self.settings.path else ""

    @property
    def _digest(self) -> str:
        return hashlib.sha256(self.site.encode()).hexdigest()[:16]

    @property
    def admin_url(self) -> str:
        return f"http://{self.settings.admin_listen.reachable}"

    @property
    def cache(self) -> Path:
        return self.settings.folder / "cache"

    @property
    def logs(self) -> Path:
        return self.settings.folder / "logs"

    @property
    def run(self) -> Path:
        """Nothing here outlasts the processes."""
        return self.settings.folder / "run"

    @property
    def asked_files_socket(self) -> Path:
        """Where the observers tell the supervisor which files have been asked for."""
        return self.run / "asked-files.sock"

    @property
    def _site_suffix(self) -> str:
        """Ends the names of a site's files."""
        if len(self.site) > _LONGEST_LABEL or "/" in self.site:
            label = self.site.strip("/").replace("/", "-")
            return f"-{label[: _LONGEST_LABEL - 9]}-{self._digest[:8]}"
        return f"-{self.site}" if self.site else ""

    @property
    def videos(self) -> Path:
        """One for all of a site's shards, so that their number can change."""
        return self.settings.folder / f"videos{self._site_suffix}"

    @property
    def request_log(self) -> Path:
        """Where NGINX and the app write the site's requests."""
        return self.run / f"requests{self._site_suffix}.log"

    @property
    def access_spools(self) -> tuple[Path, ...]:
        """Where NGINX leaves the lines of the site's access log, if it has one."""
        turns = (0, 1) if self.settings.access_log else ()
        return tuple(self.run / f"access{self._site_suffix}.{turn}.spool" for turn in turns)

    @property
    def inbox(self) -> Path:
        """Manifests on their way from the app to the site's observers."""
        return self.run / f"inbox{self._site_suffix}"

    @property
    def shard_count(self) -> int:
        """A process that runs apart from the observers may see other cores than they do, so it is told."""
        if self.settings.observers:
            return self.settings.observers
        with suppress(OSError, ValueError):
            return max(1, int(self.shard_count_file.read_text()))
        return 1

    @property
    def shard_count_file(self) -> Path:
        return self.run / "observers"

    def shards(self) -> list["Node"]:
        """The node as each of its observers sees it."""
        return [replace(self, shard=shard) for shard in range(self.shard_count)]

    @property
    def observer_name(self) -> str:
        """Of its service, heartbeat, socket and log."""
        return f"observer-{self.shard + 1}" if self.shard_count > 1 else "observer"

    def shard_file(self, ending: str) -> Path:
        """One of those by which the site's shards and the router work together."""
        return self.run / f"observer{self._site_suffix}-{ending}"

    @property
    def observer_log(self) -> Path:
        """The site's requests that this observer reads."""
        return self.shard_file(f"{self.shard + 1}.requests") if self.shard_count > 1 else self.request_log

    @property
    def history_file(self) -> Path:
        """The first shard's is that of a lone observer."""
        return self.settings.folder / f"history{self._site_suffix}{f'+{self.shard}' if self.shard else ''}.json"

    @property
    def reports_list(self) -> str:
        """The Redis list on which this observer awaits the plans for all sites, within the broker's namespace."""
        return f"reports:{self.name}:{self.shard}"
