"""What the processes of one edge node share: its settings with every port chosen, its folders and its secret."""

import hashlib
import hmac
import json
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from edge_app.settings.declared import Settings
from edge_app.settings.sources import as_texts, read_settings
from edge_app.settings.values import Origin

EDGE = "http://edge.invalid"  # stands for the edge in manifests' URLs, since players know it by many names
# A path with two dots, however spelt, is refused: the origin might resolve it out of the folder that it was given.
CLIMBING = r"^[^?]*(?:/|%2f|%5c|\x5c)(?:\.|%2e|%252e){2}(?:/|%2f|%5c|\x5c|;|%3b|\?|$)"
_CLIMBS = re.compile(CLIMBING, re.IGNORECASE)
_VARIABLE = "VIEWAHEAD_NODE"


def request_for(address: tuple[str, tuple[int, int] | None] | None) -> tuple[str, str] | None:
    """The request target and the Range that fetch an address from the cache. None if it lies elsewhere."""
    if (
        address is None
        or not address[0].startswith(f"{EDGE}/")
        or ((".." in address[0] or "%" in address[0]) and _CLIMBS.search(address[0]))
    ):
        return None
    target, (first, last) = address[0].removeprefix(EDGE), address[1] or (0, -1)
    return (target, f"bytes={first}-{last}") if last >= 0 else None if first else (target, "")


@dataclass(frozen=True)
class Node:
    settings: Settings
    secret: str

    @classmethod
    def from_environment(cls) -> "Node":
        passed = json.loads(os.environ[_VARIABLE])
        return cls(read_settings(passed["settings"], {}), passed["secret"])

    def environment(self) -> dict[str, str]:
        return {_VARIABLE: json.dumps({"settings": as_texts(self.settings), "secret": self.secret})}

    def key(self, purpose: str) -> str:
        """A secret for one use, which gives away no other."""
        return hmac.new(self.secret.encode(), purpose.encode(), hashlib.sha256).hexdigest()[:32]

    @cached_property
    def name(self) -> str:
        return self.key("name")[:12]

    @property
    def origin(self) -> Origin:
        assert self.settings.origin
        return self.settings.origin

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
        return f"http{'s' if self.settings.tls_cert else ''}://{self.settings.listen.reachable}"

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
    def videos(self) -> Path:
        return self.settings.folder / "videos"

    @property
    def request_log(self) -> Path:
        return self.run / "requests.log"

    @property
    def inbox(self) -> Path:
        """Manifests on their way from the app to the observer."""
        return self.run / "inbox"
