"""The objects and viewers that `prepare` and `annotate` both add to a manifest."""

import argparse
import logging
from pathlib import Path
from typing import Any

from host_system import extras
from host_system.errors import ViewaheadError
from media_prep.annotation.existing import renumbered_vosm, side_file_paths
from media_prep.annotation.preview import picture_format, write_preview
from media_prep.annotation.side_files import side_files, tiled_video, with_side_files, write_annotated
from media_prep.source.video import Source
from tracking_data.object_tracks import read_object_tracks
from viewahead import output
from viewahead.arguments import options

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("objects")
    which = group.add_mutually_exclusive_group()
    which.add_argument("--objects", type=Path, metavar="CSV", help="Your own object tracks.")
    which.add_argument("--model", type=Path, metavar="ONNX", help="Detect objects with this YOLOX model.")
    group.add_argument("--detect", action="store_true", help="Detect objects; without --model, with DETR.")
    group.add_argument(
        "--preview",
        nargs="?",
        const="",
        metavar="PICTURE",
        help="Draw the tiles and tracks on a frame. Default: preview.png beside the manifest.",
    )
    group.add_argument(
        "--drop-vosm",
        action="store_true",
        help="Remove an earlier VOSM, which is otherwise kept when there is no --views.",
    )
    options.add_views(parser, "Earlier viewers. With objects, they give the VOSM.")


class Annotator:
    def __init__(self, arguments: argparse.Namespace, manifest: Path) -> None:
        """Reads and checks all that the user named, before any long work starts."""
        self._manifest, self._fov = manifest, options.field_of_view(arguments)
        if arguments.objects and arguments.detect:
            raise ViewaheadError("give either --objects or --detect")
        self._preview = (
            None if arguments.preview is None else Path(arguments.preview or manifest.parent / "preview.png")
        )
        if self._preview:
            picture_format(self._preview)
        self.traces, self._trace_summaries = options.views(arguments)
        self._drop_vosm = arguments.drop_vosm
        self._tracks = read_object_tracks(arguments.objects, arguments.angles) if arguments.objects else None
        self._detector = None
        if arguments.detect or arguments.model:
            extras.require("objects", "detecting objects")
            from media_prep.objects.default_model import NoModelError, default_model
            from media_prep.objects.detection import SphereDetector
            from media_prep.objects.yolox import Yolox

            try:
                self._detector = SphereDetector(Yolox(arguments.model) if arguments.model else default_model())
            except NoModelError as error:
                log.warning("%s; going on without objects (name a model with --model)", error)

    def write(self, manifest: bytes, source: Source | None) -> dict[str, Any]:
        video, tracks = tiled_video(manifest, self._manifest), self._tracks
        if self._detector and source:
            tracks = self._detector.tracks(source, output.progress)
        objects, viewers, files = 0, 0, dict[str, bytes]()
        earlier = side_file_paths(self._manifest)
        if self._drop_vosm:
            earlier.pop("VOSM", None)
        if tracks is not None:
            sfd, files = side_files(video, tracks, self.traces, self._fov)
            objects, viewers = len(sfd.objects), len(self.traces)
            if "VOSM" in earlier and not self.traces:
                vosm = renumbered_vosm(self._manifest, earlier, sfd)
                files["VOSM"] = vosm.to_bytes(sfd)
                viewers = max((each.total() for each in vosm.viewers.values()), default=0)
        elif earlier:
            manifest = with_side_files(manifest, earlier)
        written = write_annotated(manifest, files, self._manifest)
        if self._preview:
            write_preview(self._preview, source, video, tracks or ())
            written.append(self._preview)
        return {
            "objects": objects,
            "viewers": viewers,
            "traces": self._trace_summaries,
            "files": list(map(str, written)),
        }
