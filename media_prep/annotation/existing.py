"""The SFD and VOSM that a manifest has already, so that writing it again loses neither."""

import logging
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np

from host_system.errors import ViewaheadError
from host_system.files import read_bytes
from prediction.predictors.seaware.sfd import ObjectFlow, Sfd
from prediction.predictors.seaware.vosm import Vosm
from tiled_dash.geometry.sphere import to_vector
from tiled_dash.mpd import xml

log = logging.getLogger(__name__)

_SAME_PLACE = 20.0  # degrees by which corrected tracks may move an object; a third of a usual tile's width
_ADVICE = "give the traces again with --views, or add --drop-vosm"


def side_file_paths(manifest: Path) -> dict[str, str]:
    """The path of each, as the manifest has it, by its element's name."""
    with suppress(ViewaheadError):
        elements = xml.parse_xml(read_bytes(manifest)).iter("{*}SFD", "{*}VOSM")
        return {xml.name_of(each): path for each in elements if (path := each.get("path"))}
    return {}


def renumbered_vosm(manifest: Path, named: dict[str, str], sfd: Sfd) -> Vosm:
    """The manifest's VOSM, for those objects of a new SFD that it knows."""
    try:
        earlier = Sfd.from_bytes(_read(manifest, named.get("SFD", "")))
        vosm = Vosm.from_bytes(_read(manifest, named["VOSM"]), earlier)
    except ViewaheadError as error:
        raise ViewaheadError(f"the VOSM of {manifest} cannot be kept ({error}): {_ADVICE}") from None
    if abs(earlier.segment_duration - sfd.segment_duration) > 1e-6:
        raise ViewaheadError(f"the VOSM of {manifest} is for segments of another duration: {_ADVICE}")
    by_name = {each.name: position for position, each in enumerate(sfd.objects)}
    positions = {
        position: by_name[each.name]
        for position, each in enumerate(earlier.objects)
        if each.name in by_name and _are_one_object(each, sfd.objects[by_name[each.name]])
    }
    if earlier.objects and not positions:
        raise ViewaheadError(f"the VOSM of {manifest} is about other objects than these: {_ADVICE}")
    if len(positions) < len(sfd.objects):
        log.warning(
            "the VOSM is kept, but knows only %d of the %d objects; --views would build it for all",
            len(positions),
            len(sfd.objects),
        )
    return vosm.renumbered(positions)


def _read(manifest: Path, path: str) -> bytes:
    if not path:
        raise ViewaheadError("it has no SFD")
    if urlsplit(path).scheme or path.startswith("/"):
        raise ViewaheadError(f"{path} is not a file beside it")
    return read_bytes(manifest.parent / unquote(urlsplit(path).path))


def _are_one_object(old: ObjectFlow, new: ObjectFlow) -> bool:
    """Detectors number their tracks, so a name alone proves nothing."""
    first = max(old.first_segment, new.first_segment)
    end = min(old.first_segment + len(old.flow), new.first_segment + len(new.flow))
    if first >= end:
        return False
    before, now = (
        to_vector(*each.flow[first - each.first_segment : end - each.first_segment, :2].T) for each in (old, new)
    )
    return bool(np.median((before * now).sum(axis=1)) >= np.cos(np.radians(_SAME_PLACE)))
