"""Opening the browser player, and reading its pixels."""

import base64
import io

import numpy as np
from PIL import Image

from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from tile_player.origin.origin_thread import OriginThread

VIEW = (300, 252)  # 100° by 90°


def static_host(folder):
    """Any static server. `broken` lists parts of paths that fail, and `garbled` those that are not what they claim."""
    files = folder_handler(folder)

    def content(call):
        host.calls.append(call.target)
        if any(part in call.path for part in host.garbled):
            return OriginResponse(200, files(call).body[:3000])
        return OriginResponse(500) if any(part in call.path for part in host.broken) else files(call)

    host = OriginThread(content, 0)
    host.broken, host.garbled, host.calls = [], [], []
    return host


def play(page, server, video, options="", path="player/index.html"):
    page.set_viewport_size(dict(zip(("width", "height"), VIEW, strict=True)))
    page.goto(f"{server.url}/{path}?manifest=/{video}/manifest.mpd&{options}")
    until(page, "self.player?.shown?.inView")


def until(page, condition):
    page.wait_for_function(f"() => {condition}", polling=50, timeout=60_000)


def pixels(page):
    """And the moment that they show."""
    url, time = page.evaluate("() => { player.redraw(); return [player.canvas.toDataURL(), player.shown.time]; }")
    return np.array(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("L"), float), time


def plays_with_sound_past(page, time):
    audio = "player.clock.audio"
    in_step = f"Math.abs({audio}.currentTime - player.shown.time) < 0.15"
    until(page, f"player.shown?.time > {time} && !{audio}.paused && {audio}.readyState > 2 && {in_step}")
