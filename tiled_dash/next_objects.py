"""What an origin's reply says will be asked for next."""

import re
from functools import lru_cache
from itertools import zip_longest
from urllib.parse import unquote

from tiled_dash.cmcd import NextObject, next_range, read_pairs

# Azure's paths have commas within parentheses: Fragments(video=14,format=mpd-time-cmaf).
_PATH = re.compile(r"(?:\([^()]*\)|[^,])+")
_LINK = re.compile(r'<([^<>]*)>((?:"[^"]*"|[^,<"])*)')
_PARAMETER = re.compile(r';\s*([\w*-]+)\s*=\s*(?:"([^"]*)"|([^;\s]*))')


@lru_cache(maxsize=256)
def read_next_objects(prefetch_path: str, link: str, cmsd_static: str) -> tuple[NextObject, ...]:
    """From CDN-Origin-Assist-Prefetch-Path, Link and CMSD-Static. Repeated headers are joined by commas."""
    paths = [path for each in _PATH.findall(prefetch_path) if (path := each.strip())]
    paths += [url for url, parameters in _LINK.findall(link) if _is_next(parameters)]
    return (*map(NextObject, paths), *_from_cmsd(cmsd_static))


def _is_next(parameters: str) -> bool:
    relations = (quoted or bare for name, quoted, bare in _PARAMETER.findall(parameters) if name.lower() == "rel")
    return "next" in next(relations, "").lower().split()


def _from_cmsd(text: str) -> list[NextObject]:
    """CTA-5006 separates several objects, and their ranges, with pipes."""
    pairs = read_pairs(text)
    paths, ranges = (
        [each for key, value in pairs if key == name for each in value.split("|")] for name in ("nor", "nrr")
    )
    if len(paths) == 1:
        paths *= max(1, len(ranges))
    objects = (NextObject(unquote(path), next_range(span)) for path, span in zip_longest(paths, ranges, fillvalue=""))
    return [each for each in objects if each.reference or each.byte_range]
