"""NGINX with no app behind it."""

import requests

from tests.support.stack import nginx_alone
from tile_player.origin.delayed_origin import OriginResponse


def test_a_manifest_known_by_its_type_comes_straight_from_the_origin(origin, tmp_path):
    origin.script["/alone/play"] = OriginResponse(200, b"<MPD/>", (("Content-Type", "application/dash+xml"),))
    with nginx_alone(tmp_path, origin.url) as nginx:
        reply = requests.get(f"http://{nginx.node.settings.listen[0]}/alone/play", timeout=20)
    assert (reply.status_code, reply.content) == (200, b"<MPD/>")
    assert len(origin.asked("/alone/play")) == 2
