"""An NGINX that lacks njs is a plain cache of segments, and shares nothing that the storing rules would not."""

import pytest
import requests

from edge_app.nginx import build
from edge_app.settings.sources import read_settings
from host_system.programs import find_program
from tests.support.stack import nginx_alone
from tile_player.origin.delayed_origin import OriginResponse, folder_handler
from viewahead.doctor import programs
from viewahead.doctor.warning import CheckWarning

CONTROL = "Cache-Control"


@pytest.fixture(scope="module", autouse=True)
def lacking_njs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build, "_njs_module", lambda _: None)
        if build.NginxBuild.of(find_program("nginx")).has_njs:
            pytest.skip("this NGINX has njs built in")
        yield


@pytest.fixture(scope="module")
def url(origin, tmp_path_factory):
    with nginx_alone(tmp_path_factory.mktemp("state"), origin.url) as nginx:
        yield f"http://{nginx.node.settings.listen[0]}"


@pytest.mark.parametrize(
    ("name", "answer", "headers", "fetches"),
    [
        ("plain.m4s", (200, b"tile"), {}, 1),
        ("fresh.m4s", (200, b"tile", ((CONTROL, "max-age=60"),)), {"Cookie": "a=1"}, 1),
        ("private.m4s", (200, b"tile", ((CONTROL, "max-age=60"), (CONTROL, "private"))), {}, 2),
        ("cookie.m4s", (200, b"tile", (("Set-Cookie", "a=1"),)), {}, 2),
        ("varies.m4s", (200, b"tile", (("Vary", "Origin"), ("Vary", "Cookie"), ("Vary", "Accept"))), {}, 2),
        ("authorized.m4s", (200, b"tile"), {"Authorization": "0"}, 2),
        ("steered.m4s", (200, b"tile", ((CONTROL, "private"), ("X-Accel-Expires", "60"))), {}, 2),
        ("empty.m4s", (200, b""), {}, 2),
        ("missing.m4s", (404, b"no", ((CONTROL, "max-age=60"),)), {}, 2),
        ("clock", (200, b"12:00"), {}, 2),
        ("live.m3u8", (200, b"#EXTM3U"), {}, 2),
        ("live.mpd", (200, b"<MPD/>"), {}, 2),
    ],
)
def test_only_a_plain_segment_is_stored(origin, url, name, answer, headers, fetches):
    origin.script[path := f"/bare/{name}"] = OriginResponse(*answer)
    replies = [requests.get(url + path, headers=headers, timeout=20) for _ in range(2)]
    assert [(each.status_code, each.content) for each in replies] == [answer[:2]] * 2
    assert len(origin.asked(path)) == fetches


def test_ranges_are_served(origin, url, tmp_path):
    (tmp_path / "film.mp4").write_bytes(film := bytes(range(250)) * 40)
    origin.script["/bare/film"] = lambda call: folder_handler(tmp_path)(call._replace(target="film.mp4"))
    for span, part in (("5-9", film[5:10]), ("9000-", film[9000:]), ("-3", film[-3:]), ("0-", film)):
        assert requests.get(f"{url}/bare/film.mp4", headers={"Range": f"bytes={span}"}, timeout=20).content == part


def test_doctor_names_the_package():
    said = programs.nginx(read_settings({}, {}))
    assert isinstance(said, CheckWarning)
    assert "libnginx-mod-http-js" in said.detail
