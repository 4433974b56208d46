"""Fetching and checking the SFD and VOSM that a manifest names."""

from typing import NamedTuple

from edge_app.chain.messages import Blob
from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from prediction.predictors.seaware.sfd import Sfd
from prediction.predictors.seaware.vosm import Vosm

MAX_SIDE_FILE_BYTES = 32 * 2**20


class SideFiles(NamedTuple):
    sfd: Blob | None = None
    vosm: Blob | None = None
    problem: str | None = None

    def __str__(self) -> str:
        if self.problem:
            return self.problem
        if self.vosm:
            return "SFD and VOSM"
        return "SFD" if self.sfd else "none"


def load_side_files(listener: PrivateListener, version: ManifestVersion, known: SideFiles) -> SideFiles:
    sfd_url, vosm_url = version.side_files
    if sfd_url is None:
        return SideFiles()
    loaded, name = SideFiles(), "SFD"
    try:
        data = _fetch(listener, sfd_url, version)
        if (blob := Blob.of(data)) != known.sfd:
            Sfd.from_bytes(data)
        loaded, name = SideFiles(blob), "VOSM"
        if vosm_url:
            states = _fetch(listener, vosm_url, version)
            if (both := SideFiles(blob, Blob.of(states))) != known:
                Vosm.from_bytes(states, Sfd.from_bytes(data))
            loaded = both
    except ViewaheadError as error:
        return loaded._replace(problem=f"the {name} is not used: {error}")
    return loaded


def _fetch(listener: PrivateListener, url: str, version: ManifestVersion) -> bytes:
    if not url.startswith(f"{EDGE}/"):
        raise ViewaheadError("it is not on the origin")
    target = url.removeprefix(EDGE)
    document = listener.fetch(target, MAX_SIDE_FILE_BYTES)
    if document.status in (401, 403) and "?" in version.target and "?" not in target:
        document = listener.fetch(f"{target}?{version.target.partition('?')[2]}", MAX_SIDE_FILE_BYTES)
    if document.status != 200:
        raise ViewaheadError(f"the origin answered {document.status}")
    return document.body
