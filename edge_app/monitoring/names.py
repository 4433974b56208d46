"""A video's path as people read it."""

import re
from urllib.parse import quote, unquote

from tiled_dash.credentials import MASK, looks_like_token

_ID = re.compile(r"(?!.*eyJ)([\w-]{20,})(\.\w{2,4})?", re.ASCII)  # a JWT is never one
_MOST_SHOWN = 4  # characters at each end of an id


def readable_name(path: str) -> str:
    """The path with its escapes decoded, its tokens masked, and what may be either a token or an id shortened.

    That all viewers share such a part does not make it an id: they share a signed link too. So at most a quarter of it
    is shown, which is enough to tell videos apart and too little to open one.
    """
    return "/".join(_shortened(part) if looks_like_token(part) else _decoded(part) for part in path.split("/"))


def _shortened(part: str) -> str:
    if not (match := _ID.fullmatch(part)):
        return MASK
    stem, suffix = match.groups("")
    shown = min(_MOST_SHOWN, len(stem) // 8)
    return f"{stem[:shown]}…{stem[-shown:]}{suffix}"


def _decoded(part: str) -> str:
    """What is not UTF-8, cannot be seen or would pass for the end of a folder stays escaped."""
    text = unquote(part, errors="surrogateescape")
    return "".join(
        each if each.isprintable() and each != "/" else quote(each, "", errors="surrogateescape") for each in text
    )
