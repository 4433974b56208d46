"""`viewahead prepare --republish`."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

from host_system.errors import ViewaheadError
from media_prep.annotation.side_files import tiled_video
from media_prep.encoding.checkpoints import MANIFEST, Checkpoints
from media_prep.encoding.plan import EncodingPlan
from media_prep.expected_download import mean_download
from media_prep.manifest import serialized
from media_prep.revisions import KEPT_SECONDS, Revision, published_video
from tiled_dash.geometry.traces import HeadTrace
from tiled_dash.mpd.xml import Element
from viewahead.arguments import options


class Republisher:
    """Its methods are called in this order."""

    def __init__(
        self, arguments: argparse.Namespace, plan: EncodingPlan, traces: Sequence[HeadTrace], *, skips_hidden: bool
    ) -> None:
        self._arguments, fov = arguments, options.field_of_view(arguments)
        self._mean_download = partial(mean_download, traces=traces, fov=fov, skips_hidden=skips_hidden)
        self._download: dict[str, int] = {}
        video = published_video(Checkpoints(arguments.out), plan)
        if arguments.layout == "optimal":
            self._download["before"] = round(self._mean_download(video))
            if not self._download["before"]:
                raise ViewaheadError("none of the viewers in --views watched within the video's length")

    def begin(self, published: Checkpoints, plan: EncodingPlan) -> Checkpoints:
        """The checkpoints to encode with."""
        self._revision = Revision(published, plan, self._arguments.training_steps)
        return self._revision.checkpoints

    def approve(self, root: Element) -> None:
        """Makes the manifest ready to publish, unless a layout that was to lower the download would raise it."""
        self._revision.point_at_folder(root)
        if not self._download:
            return
        video = tiled_video(serialized(root), self._arguments.out / MANIFEST)
        self._download["after"] = round(self._mean_download(video))
        if self._download["after"] > self._download["before"] and not self._arguments.force:
            raise ViewaheadError(
                f"{self._comparison()}, so the published video stays. Check that --ladder, --codec and --size are "
                "those that it was prepared with, or add --force"
            )

    def finish(self) -> dict[str, Any]:
        """Once the manifest is written."""
        self._revision.retire_others()
        return {"revision": self._revision.name} | ({"download_bytes": self._download} if self._download else {})

    def report(self) -> None:
        if self._download:
            print(f"With this layout {self._comparison()}.")
        print(f"Published {self._revision.name}. Earlier segments stay for at least {KEPT_SECONDS // 3600} hours.")

    def _comparison(self) -> str:
        before, after = self._download["before"], self._download["after"]
        change = f"{abs(after / before - 1):.1%} {'more' if after > before else 'less'}"
        return f"these viewers would download {after / 1e6:,.2f} MB each, {change} than before"
