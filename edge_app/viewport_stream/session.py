"""One viewer's WebSocket, from the handshake to its close."""

import hmac
import json
import logging
import math
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from websockets.datastructures import Headers
from websockets.http11 import Request

from edge_app.monitoring.names import readable_name
from edge_app.monitoring.viewport_stream_sessions import FullError, SessionRegistry, Status
from edge_app.node import Node
from edge_app.viewport_stream.channel import Channel
from edge_app.viewport_stream.frame_control import FrameControl
from edge_app.viewport_stream.pipeline import Pipeline, needs
from edge_app.viewport_stream.source import Source, UnfetchedError
from host_system.errors import ViewaheadError
from prediction.viewport_stream.levels import CHUNK_FRAMES
from prediction.viewport_stream.poses import regression
from tiled_dash.credentials import masked
from viewport_stream import messages
from viewport_stream.cube import CubeMap
from viewport_stream.messages import Report

log = logging.getLogger(__name__)

_IDLE_SECONDS = 60
_MOST_REPORTS = 4 * messages.REPORTS_PER_SECOND  # a second; a flood of them must not take a core


def serve_viewer(node: Node, register: SessionRegistry, link: socket.socket) -> None:
    channel = Channel(link)
    with suppress(OSError):
        request = channel.request()
        site = _site_of(node, request.headers)
        if channel.answer(request, _refusal(site, request.headers)) and site:
            try:
                _admit(site, register, channel, request)
            except ViewaheadError as error:
                _close(channel, error)
            channel.linger()


def _site_of(node: Node, headers: Headers) -> Node | None:
    key = _header(headers, "X-Viewahead-Key").encode(errors="replace")
    return next((site for site in node.sites() if hmac.compare_digest(key, site.key("transcoder").encode())), None)


def _refusal(node: Node | None, headers: Headers) -> str | None:
    if node is None:
        return "Only this node's NGINX may connect here."
    if node.settings.cors_origin != "*" and not _is_trusted_site(node, headers):
        return "Pages of this site may not play from the edge."
    return None


def _header(headers: Headers, name: str) -> str:
    return next(iter(headers.get_all(name)), "")


def _is_trusted_site(node: Node, headers: Headers) -> bool:
    """Browsers apply no CORS to a WebSocket, and send cookies with it from any site."""
    site = _header(headers, "Origin")
    return site in ("", node.settings.cors_origin) or site.partition("://")[2] == _header(headers, "X-Forwarded-Host")


def _admit(node: Node, register: SessionRegistry, channel: Channel, request: Request) -> None:
    target, name = request.path.removeprefix(messages.ROUTE), secrets.token_hex(4)
    passed = ["User-Agent", "X-Forwarded-For"]
    if _is_trusted_site(node, request.headers):
        passed += ["Cookie", "Authorization", *(node.settings.pass_headers or ())]
    source = Source(node, target, {each: own for each in passed if (own := _header(request.headers, each))}, name)
    cube, predictor = source.cube, source.predictor()
    cores, memory = needs(cube)
    status = {"id": name, "site": node.site, "pid": os.getpid(), "size": cube.packed_size, "cores": cores}
    path = target.partition("?")[0]
    status["path"], status["name"] = masked(path), readable_name(path)
    status["predictor"] = "regression" if predictor is regression else "lstm"
    with register.admitted(status, memory) as publish, closing(Pipeline(cube, source.segment)) as pipeline:
        frame_control = FrameControl(cube, pipeline, predictor)
        threading.Thread(
            target=_send, args=(channel, cube, pipeline, frame_control), name="encode", daemon=True
        ).start()
        try:
            _listen(channel, frame_control, publish)
        except ViewaheadError as error:
            _close(channel, error)
        frame_control.stop()


def _send(channel: Channel, cube: CubeMap, pipeline: Pipeline, frame_control: FrameControl) -> None:
    try:
        channel.send(json.dumps({"version": messages.VERSION, "block": cube.block, "frame_rate": cube.frame_rate}))
        for count, picture in enumerate(map(pipeline.picture, frame_control.orders())):
            if count % CHUNK_FRAMES == 0:
                frame_control.sending(None, 0)
                channel.send(messages.PROBE)
            frame_control.sending(picture, len(message := picture.to_bytes()))
            channel.send(message)
    except OSError:
        pass
    except ViewaheadError as error:
        _close(channel, error)
    except Exception:
        if frame_control.stopped:
            return  # the pipeline was closed under a frame
        log.exception("a viewport stream failed")
        os._exit(1)


def _listen(channel: Channel, frame_control: FrameControl, publish: Callable[[Status], None]) -> None:
    published = moved = time.monotonic()
    position, reports = math.nan, 0
    with suppress(OSError):
        while time.monotonic() - moved < _IDLE_SECONDS:
            frame_control.on_report(report := Report.from_text(channel.receive()))
            now, reports = time.monotonic(), reports + 1
            if report.time != position:
                moved, position = now, report.time
            if reports > _MOST_REPORTS:
                time.sleep(1 / _MOST_REPORTS)
            if now - published > 1:
                publish(frame_control.figures())
                published, reports = now, 0
    channel.close(messages.ENDED, "the player has been idle, so its place is freed")


def _close(channel: Channel, error: ViewaheadError) -> None:
    code = messages.TRY_LATER if isinstance(error, FullError | UnfetchedError) else messages.UNPLAYABLE
    channel.close(code, str(error))
