"""A viewer's video, taken through the cache with their own credentials."""

import logging
from collections.abc import Mapping

from edge_app.nginx.private_listener import PrivateListener
from edge_app.node import EDGE, Node, request_for
from edge_app.web.rewriting import point_at_edge
from host_system.errors import ViewaheadError
from prediction.viewport_stream.poses import Lstm, PosePredictor, regression
from tiled_dash.cmcd import ClientData, cmcd_argument
from tiled_dash.credentials import masked
from tiled_dash.mpd.xml import MAX_MANIFEST_BYTES
from tiled_dash.presentation.segments import Address
from tiled_dash.reading import read_video
from tiled_dash.video import Track
from viewport_stream.cube import CubeMap

log = logging.getLogger(__name__)

_MOST_MODEL_BYTES, _MOST_SEGMENT_BYTES = 2**22, 2**29


class Source:
    def __init__(self, node: Node, target: str, headers: Mapping[str, str], name: str) -> None:
        self._listener = PrivateListener(node)
        self._headers = headers
        self._cmcd = cmcd_argument(ClientData(name))
        manifest = self._get(Address(EDGE + target), MAX_MANIFEST_BYTES, "documents")
        self._video = read_video(point_at_edge(manifest, node.origin), EDGE + target)
        self.cube = CubeMap.of(self._video)

    def predictor(self) -> PosePredictor:
        if url := self._video.manifest.pose_model_url:
            try:
                return Lstm.from_bytes(self._get(Address(url), _MOST_MODEL_BYTES, "documents"))
            except ViewaheadError as error:
                log.warning("the pose model is of no use, so regression predicts: %s", error)
        return regression

    def segment(self, track: Track, segment_index: int) -> bytes:
        if not (address := track.address(segment_index)):
            raise ViewaheadError("the manifest lacks a segment of the cube map")
        # By this name the observer follows the session as it does a player, and prefetches for it.
        named = address._replace(url=f"{address.url}{'&' if '?' in address.url else '?'}{self._cmcd}")
        return self._get(named, _MOST_SEGMENT_BYTES, "segments")

    def _get(self, address: Address, limit: int, purpose: str) -> bytes:
        if not (request := request_for(address)):
            raise ViewaheadError("the video's files are not at this edge's origin")
        target, span = request
        name = masked(target.partition("?")[0].rpartition("/")[2])
        try:
            reply = self._listener.fetch(target, limit, {**self._headers, **({"Range": span} if span else {})}, purpose)
        except ViewaheadError as error:
            raise UnfetchedError(f"{name}: {error}") from None
        if reply.status not in (200, 206):
            raise (UnfetchedError if reply.status >= 500 else ViewaheadError)(f"{name} answered {reply.status}")
        return reply.body


class UnfetchedError(ViewaheadError):
    """For now: it may work later."""
