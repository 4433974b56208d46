"""Keeping viewers' tokens out of what is shown, logged, stored or shared."""

import re
from urllib.parse import unquote

from tiled_dash.mpd.redaction import without_credentials

__all__ = ["MASK", "masked", "may_hold_credentials", "without_credentials"]

MASK = "***"

_USER = re.compile(r"^((?:[a-z][a-z0-9+.-]*:)?//)[^/]*@", re.IGNORECASE)
_SIGNED_FIELD = re.compile(
    r"(?:^|[~&;,!_-])(?:exp|expires|acl|hmac|hash|md5|hdnt[sl]|policy|jwt|auth|sig|signature|secret|key"
    r"|[a-z]{0,12}token|[a-z]{0,3}session(?:id)?)=",
    re.IGNORECASE,
)
_JWT = re.compile(r"eyJ[\w-]{8}")
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_LONG_HEX = re.compile(r"[0-9a-f]{20}", re.IGNORECASE)
_LONG_RUN = re.compile(r"[A-Za-z0-9+_-]{20,}")
_WORTH_A_LOOK = re.compile(r"[@=%]|eyJ|[A-Za-z0-9+_-]{20}")  # each pattern above needs one of these
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
_ARGUMENT_NAME = re.compile(r"[\w.\[\]-]{1,40}")
_SHORTEST_MEAN_WORD = 2.65  # characters; random base64 falls into "words" of about 1.9


def masked(url: str) -> str:
    """A URL or a request target, without its query's values or the parts of its path that look like tokens."""
    path, mark, query = url.partition("?")
    if _WORTH_A_LOOK.search(path):
        path = _USER.sub(rf"\1{MASK}@", path)
        path = "/".join(MASK if looks_like_token(segment) else segment for segment in path.split("/"))
    return path + mark + "&".join(map(_masked_argument, query.split("&")))


def may_hold_credentials(url: str) -> bool:
    path, _, query = url.partition("?")
    return bool(query) or masked(path) != path


def looks_like_token(segment: str) -> bool:
    """A guess from the spelling alone: a short token, or one in the shape of a UUID, passes for a name."""
    text = _UUID.sub(".", unquote(segment))
    if _SIGNED_FIELD.search(text) or _JWT.search(text) or _LONG_HEX.search(text):
        return True
    return any(map(_looks_random, _LONG_RUN.findall(text)))


def _looks_random(run: str) -> bool:
    words = _WORD.findall(run)
    letters = sum(map(len, words))
    separators = len(run) - letters
    if run in (run.lower(), run.upper()):
        # Names such as t3x2q1_seg12 have short words too, but are not this long in one piece.
        return not separators and sum(word.isdigit() for word in words) >= 3
    return separators <= len(run) / 7 and letters < _SHORTEST_MEAN_WORD * len(words)


def _masked_argument(argument: str) -> str:
    name, _, value = argument.partition("=")
    if value.strip("=") and _ARGUMENT_NAME.fullmatch(name) and not looks_like_token(name):
        return f"{name}={MASK}"
    return MASK if argument else ""
