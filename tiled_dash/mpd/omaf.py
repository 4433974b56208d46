"""What a manifest says of projection and quality, by the descriptors of OMAF (ISO/IEC 23090-2)."""

from tiled_dash.mpd import xml
from tiled_dash.mpd.xml import Element
from tiled_dash.presentation.model import EQUIRECTANGULAR

_SCHEME = "urn:mpeg:mpegi:omaf:2017"
SCHEMES = tuple(f"{_SCHEME}:{name}" for name in ("pf", "fomv", "srqr", "2dqr"))
_PROJECTIONS = {0: EQUIRECTANGULAR, 1: "cube map"}


def projection(element: Element) -> str | None:
    """None if the element itself states none."""
    for descriptor in xml.descriptors(element, f"{_SCHEME}:pf"):
        stated = (_attribute(descriptor, "projection_type") or descriptor.get("value", "")).replace(",", " ").split()
        types = [number for number in map(_number, stated) if number is not None]
        if types:
            return _PROJECTIONS.get(max(types), f"OMAF type {max(types)}")
    return next(("fisheye" for _ in xml.descriptors(element, f"{_SCHEME}:fomv")), None)


def quality_ranking(element: Element) -> int | None:
    """Lower is better. A region-wise descriptor counts if it gives all of the picture one rank that others share."""
    if (ranking := _number(element.get("qualityRanking", ""))) is not None:
        return ranking
    for name in ("srqr", "2dqr"):
        for descriptor in xml.descriptors(element, f"{_SCHEME}:{name}"):
            inner = list(descriptor.iter("{*}*"))
            is_local = any(_attribute(each, "quality_ranking_local_flag") in ("1", "true") for each in inner)
            rankings = {_number(_attribute(each, "quality_ranking")) for each in inner} - {None, 0}  # 0 is undefined
            if len(rankings) == 1 and not is_local:
                return rankings.pop()
    return None


def _attribute(element: Element, name: str) -> str:
    """Packagers differ on whether OMAF's attributes have its namespace."""
    return next((str(value).strip() for key, value in element.items() if str(key).rpartition("}")[2] == name), "")


def _number(text: str) -> int | None:
    """A malformed one is no reason to refuse a manifest."""
    text = text.strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 11 else None
