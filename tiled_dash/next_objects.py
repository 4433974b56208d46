"""What an origin's reply says will be asked for next."""

import re
from functools import lru_cache
from itertools import zip_longest
from urllib.parse import unquote

from requests.utils import parse_header_links

from tiled_dash.cmcd import NextObject, next_range, read_pairs

# Azure's paths have commas within parentheses: Fragments(video=14,format=mpd-time-cmaf).
_PATH = re.compile(r"(?:\([^()]*\)|[^,])+")


@lru_cache(maxsize=256)
def read_next_objects(prefetch_path: str, link: str, cmsd_static: str) -> tuple[NextObject, ...]:
    """The objects named by CDN-Origin-Assist-Prefetch-Path, Link and CMSD-Static. Commas join repeated headers."""
    paths = [path for each in _PATH.findall(prefetch_path) if (path := each.strip())]
    paths += [each["url"] for each in parse_header_links(link) if _is_next(each)]
    return (*map(NextObject, paths), *_from_cmsd(cmsd_static))


def _is_next(link: dict[str, str]) -> bool:
    return any(name.lower() == "rel" and "next" in value.lower().split() for name, value in link.items())


def _from_cmsd(text: str) -> list[NextObject]:
    """The objects that CMSD names. CTA-5006 separates several objects, and their ranges, with pipes."""
    pairs = read_pairs(text)
    paths, ranges = (
        [each for key, value in pairs if key == name for each in value.split("|")] for name in ("nor", "nrr")
    )
    if len(paths) == 1:
        paths *= max(1, len(ranges))
    objects = (NextObject(unquote(path), next_range(span)) for path, span in zip_longest(paths, ranges, fillvalue=""))
    return [each for each in objects if each.reference or each.byte_range]
