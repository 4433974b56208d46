"""Real clips, prepared by the real command and served as if they were longer."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from host_system import processes
from host_system.errors import ViewaheadError
from tile_player.origin.delayed_origin import OriginRequest, OriginResponse, RequestHandler, folder_handler
from tiled_dash.geometry.traces import HeadTrace


def prepare(clip: Path, out: Path, *flags: str) -> dict[str, Any]:
    status, said = processes.run([sys.executable, "-m", "viewahead", "prepare", clip, f"--out={out}", "--json", *flags])
    if status:
        raise ViewaheadError(said.strip().rpartition("\n")[2])
    return dict(json.loads(said[said.index("{") :]))


def looped(folder: Path, segments: int, seconds: int) -> RequestHandler:
    """The first segments of each video in the folder, over and over, without sound.

    One micro-model must serve them all. It comes under a new name on each lap, and so is paid for again.
    """
    files = folder_handler(folder)

    def models(match: re.Match[bytes]) -> bytes:
        return b"".join(re.findall(rb"<viewahead:Model [^>]*>", match[0])[:segments]) * -(-seconds // segments)

    def content(request: OriginRequest) -> OriginResponse:
        target = re.sub(r"\d+(?=\.m4s)", lambda match: str((int(match[0]) - 1) % segments + 1), request.target)
        target = re.sub(r"\d+(?=\.onnx)", "1", target)
        answer = files(request._replace(target=target))
        if not request.path.endswith(".mpd"):
            return answer
        manifest = re.sub(rb'(?s)<AdaptationSet[^>]*"audio".*?</AdaptationSet>', b"", answer.body)
        manifest = re.sub(rb"(<viewahead:Model [^>]*>\s*)+", models, manifest)
        return answer._replace(body=re.sub(rb'([dD]uration)="PT[\d.]*S"', rb'\1="PT%dS"' % seconds, manifest))

    return content


def from_second(trace: HeadTrace, start: float) -> HeadTrace:
    return HeadTrace(trace.viewer, trace.time - start, trace.yaw, trace.pitch)
