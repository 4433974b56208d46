"""Common Media Client Data (CTA-5004): what a player says of itself, in a query argument or in headers."""

import math
import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote

POSE_KEY = "viewahead-pose"

# Version 2 gives some values as lists: bl=(2000;v 1800;a), nor=("next.mp4";r="0-99" "later.mp4").
_STRING = r'"(?:[^"\\]|\\.)*"'
_PAIR = re.compile(rf'(?<![\w.-])([A-Za-z][\w.-]*)=(\((?:{_STRING}|[^()"])*\)|{_STRING}|[^,; ]*)')
_FIRST_ITEM = re.compile(rf"\(? *({_STRING}|[^;) ]*)")
_NEXT_OBJECT = re.compile(rf'({_STRING})((?:; *[\w.*-]+(?:=(?:{_STRING}|[^;) "]*))?)*)')
_RANGE = re.compile(r"([0-9]{1,18})-([0-9]{0,18})")
_ARGUMENT = re.compile(r"(?:^|&)CMCD=([^&]*)")
_MOST_EVENTS = 8
_unquoted = lru_cache(maxsize=4096)(unquote)


class NextObject(NamedTuple):
    reference: str
    """Relative to the object just asked for; empty for that object itself."""
    byte_range: tuple[int, int] | None = None


class ClientData(NamedTuple):
    session_id: str = ""
    next_object: str = ""
    buffer_seconds: float | None = None
    pose: tuple[float, float] | None = None
    next_range: tuple[int, int] | None = None
    """Of the next object or, without one, of this one. An open end is -1."""
    later_objects: tuple[NextObject, ...] = ()

    @property
    def next_objects(self) -> tuple[NextObject, ...]:
        if self.next_object or self.next_range:
            return NextObject(self.next_object, self.next_range), *self.later_objects
        return self.later_objects


class SentPose(NamedTuple):
    session_id: str
    pose: tuple[float, float]
    time: float | None = None
    """Seconds, by the player's clock."""


def split_cmcd(target: str) -> tuple[str, str]:
    """A request target without its CMCD argument, and that argument decoded."""
    path, _, query = target.partition("?")
    if not (match := _ARGUMENT.search(query)):
        return target, ""
    rest = (query[: match.start()] + query[match.end() :]).removeprefix("&")
    return f"{path}?{rest}" if rest else path, _unquoted(match[1])


@lru_cache(maxsize=4096)  # a segment's requests mostly say the same
def read_cmcd(text: str) -> ClientData:
    """Unknown keys and malformed values are passed over, as the standard asks."""
    raw = dict(reversed(_PAIR.findall(text)))
    values = {key: _first_item(raw[key]) for key in ("sid", "nor", "nrr", "bl", POSE_KEY) if key in raw}
    # Version 1 percent-encodes its one path. Version 2 does not.
    first, *later = _listed_objects(raw.get("nor", "")) or [NextObject(unquote(values.get("nor", "")))]
    buffer = _numbers(values.get("bl", ""))
    return ClientData(
        session_id=values.get("sid", "")[:64],
        next_object=first.reference,
        buffer_seconds=buffer[0] / 1000 if len(buffer) == 1 and 0 <= buffer[0] <= 3_600_000 else None,
        pose=_pose(values.get(POSE_KEY, "")),
        next_range=first.byte_range or next_range(values.get("nrr", "")),
        later_objects=tuple(later),
    )


def read_poses(request_keys: str, body: str = "") -> list[SentPose]:
    """Of one report, oldest first. Its body has an event on each line, as in version 2, or is a query string.

    `request_keys` are those of its query and headers. An event that names no session belongs to theirs.
    """
    shared = dict(reversed(_PAIR.findall(request_keys)))
    if body.startswith("CMCD="):
        body = unquote(body.removeprefix("CMCD=").partition("&")[0])
    lines = [line for line in body.splitlines() if POSE_KEY in line][-_MOST_EVENTS:]
    poses = []
    for raw in [shared | dict(reversed(_PAIR.findall(line))) for line in lines] or [shared]:
        if (pose := _pose(_first_item(raw.get(POSE_KEY, "")))) and (name := _first_item(raw.get("sid", ""))[:64]):
            stamp = _numbers(raw.get("ts", ""))
            poses.append(SentPose(name, pose, stamp[0] / 1000 if stamp and 0 <= stamp[0] < 1e14 else None))
    return poses


def _pose(text: str) -> tuple[float, float] | None:
    angles = _numbers(text)
    return (angles[0], angles[1]) if len(angles) == 2 and abs(angles[0]) <= 360 and abs(angles[1]) <= 90 else None


def read_pairs(text: str) -> list[tuple[str, str]]:
    """The keys and values of CMCD or CMSD. Of a list, the first item."""
    return [(key, _first_item(value)) for key, value in _PAIR.findall(text)]


def next_range(text: str) -> tuple[int, int] | None:
    """None for a malformed range, and for a suffix, which no cache entry has."""
    if (span := _RANGE.fullmatch(text.strip())) is None or (span[2] and int(span[2]) < int(span[1])):
        return None
    return int(span[1]), int(span[2] or -1)


def _listed_objects(value: str) -> list[NextObject]:
    return [
        NextObject(_first_item(path), next_range(dict(read_pairs(parameters)).get("r", "")))
        for path, parameters in (_NEXT_OBJECT.findall(value) if value.startswith("(") else ())
    ]


def _first_item(value: str) -> str:
    item = match[1] if (match := _FIRST_ITEM.match(value)) else ""
    if not item.startswith('"'):
        return item
    return re.sub(r"\\(.)", r"\1", item[1:-1]) if "\\" in item else item[1:-1]


def cmcd_argument(data: ClientData, time: float | None = None) -> str:
    return "CMCD=" + quote(",".join(_pairs(data, time)), safe="")


def cmcd_headers(data: ClientData) -> tuple[tuple[str, str], ...]:
    """The same as headers, which enter no cache's key."""
    pairs = _pairs(data, None)
    session = ",".join(pair for pair in pairs if pair.startswith("sid="))
    request = ",".join(pair for pair in pairs if not pair.startswith("sid="))
    return tuple((name, text) for name, text in (("CMCD-Session", session), ("CMCD-Request", request)) if text)


def _pairs(data: ClientData, time: float | None) -> list[str]:
    pairs = [] if data.buffer_seconds is None else [f"bl={round(data.buffer_seconds * 10) * 100}"]
    if data.next_object:
        pairs.append('nor="' + quote(data.next_object, safe="") + '"')
    pairs.append('sid="{}"'.format(re.sub(r'(["\\])', r"\\\1", data.session_id)))
    if time is not None:
        pairs.append(f"ts={round(time * 1000)}")
    if data.pose:
        pairs.append(f'{POSE_KEY}="{data.pose[0]:.1f},{data.pose[1]:.1f}"')
    return pairs


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")] if text else []
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []
