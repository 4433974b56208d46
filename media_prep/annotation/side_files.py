"""Adding an SFD and a VOSM to an existing manifest."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from lxml import etree

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from prediction.predictors.seaware.sfd import Sfd, build_sfd
from prediction.predictors.seaware.vosm import build_vosm
from tiled_dash.geometry.sphere import DEFAULT_FOV, FieldOfView
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.mpd import read_manifest, xml
from tiled_dash.mpd.xml import NAMESPACE
from tiled_dash.presentation.errors import ManifestError
from tiled_dash.video import TiledVideo
from tracking_data.object_tracks import ObjectTrack


def tiled_video(content: bytes, manifest: Path) -> TiledVideo:
    try:
        video = TiledVideo(read_manifest(content, manifest.absolute().as_uri()))
    except ManifestError as error:
        raise ViewaheadError(f"{manifest}: {error}") from None
    if (obstacle := video.viewport_obstacle) or video.manifest.live:
        raise ViewaheadError(f"{manifest} is not a tiled video on demand: {obstacle or 'it is a live stream'}")
    return video


def side_files(
    video: TiledVideo, tracks: Sequence[ObjectTrack], traces: Sequence[HeadTrace], fov: FieldOfView = DEFAULT_FOV
) -> tuple[Sfd, dict[str, bytes]]:
    """The SFD, and the content of each file by its element's name. Sightings after the video's end are dropped."""
    first, last = video.tiled_periods[0], video.tiled_periods[-1]
    end = last.time_of(video.segment_indices.stop)
    within = [
        ObjectTrack(track.name, track.label, track.time[track.time < end], track.boxes[track.time < end])
        for track in tracks
        if track.time[0] < end
    ]
    if tracks and not within:
        raise ViewaheadError(f"no object is sighted within the video's {end:g} s: is the time column in seconds?")
    sfd = Sfd.from_bytes(stored := build_sfd(within, first.segment_duration).to_bytes())
    files = {"SFD": stored}
    if traces:
        files["VOSM"] = build_vosm(sfd, traces, first.layout, fov).to_bytes(sfd)
    return sfd, files


def with_side_files(manifest: bytes, paths: dict[str, str]) -> bytes:
    """The manifest with these side files, each a relative URL, in place of any it had."""
    root = xml.parse_xml(manifest)
    for old in list(root.iter("{*}SFD", "{*}VOSM")):
        if (parent := old.getparent()) is not None:
            parent.remove(old)
    # The schema admits foreign elements at the end of the MPD.
    for name, path in paths.items():
        root[-1].tail = root.text
        etree.SubElement(root, f"{{{NAMESPACE}}}{name}", {"path": path}, {"viewahead": NAMESPACE}).tail = "\n"
    return etree.tostring(root.getroottree(), xml_declaration=True, encoding="UTF-8") + b"\n"


def write_annotated(manifest: bytes, files: dict[str, bytes], out: Path) -> list[Path]:
    """The manifest is written last, so it never names a file that is not there."""
    paths = {name: out.with_suffix(f".{name.lower()}.json") for name in files}
    annotated = (
        with_side_files(manifest, {name: quote(path.name) for name, path in paths.items()}) if files else manifest
    )
    for name, path in paths.items():
        write_atomically(path, files[name])
    write_atomically(out, annotated)
    return [*paths.values(), out]
