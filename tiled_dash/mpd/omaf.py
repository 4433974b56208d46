"""What a manifest says of projection, coverage and quality, by the descriptors of OMAF (ISO/IEC 23090-2)."""

import re

from tiled_dash.geometry.layout import CUBE_MAP, EQUIRECTANGULAR
from tiled_dash.mpd import xml
from tiled_dash.mpd.xml import Element

_SCHEME = "urn:mpeg:mpegi:omaf:2017"
SCHEMES = tuple(f"{_SCHEME}:{name}" for name in ("pf", "fomv", "srqr", "2dqr", "cc"))
_PROJECTIONS = {0: EQUIRECTANGULAR, 1: CUBE_MAP}
_UNITS_PER_DEGREE = 2**16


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


def coverage_centre(adaptation_set: Element) -> tuple[float, float] | None:
    """The yaw and pitch of the region that it covers, if it states exactly one."""
    stated = [
        (_attribute(each, "centre_azimuth"), _attribute(each, "centre_elevation"))
        for descriptor in xml.descriptors(adaptation_set, f"{_SCHEME}:cc")
        for each in descriptor.iterdescendants("{*}*")
        if _attribute(each, "azimuth_range")
    ]
    if len(stated) != 1 or not all(re.fullmatch(r"([-+]?[0-9]{1,8})?", angle) for angle in stated[0]):
        return None
    azimuth, elevation = (int(angle or 0) / _UNITS_PER_DEGREE for angle in stated[0])
    return -azimuth, elevation  # OMAF's azimuth grows leftwards


def _attribute(element: Element, name: str) -> str:
    """Packagers differ on whether OMAF's attributes have its namespace."""
    return next((str(value).strip() for key, value in element.items() if str(key).rpartition("}")[2] == name), "")


def _number(text: str) -> int | None:
    """A malformed one is no reason to refuse a manifest."""
    text = text.strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 11 else None
