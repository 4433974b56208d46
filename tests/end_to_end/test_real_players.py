"""Players that are not ours, each playing through an edge with a cold cache and the origin 80 ms away."""

import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

from tests.support.media import make_video, run_ffmpeg
from tests.support.real_players import (
    HLS_JS,
    PAGE,
    SCRIPTS,
    gpac_command,
    hls_muxer,
    package_untiled,
    start_hls_js,
    start_in_page,
)
from tests.support.skips import needed
from tests.support.stack import ScriptedOrigin, Site, eventually, running_edge
from tile_player.origin.delayed_origin import folder_handler
from viewahead.cli import main

SECONDS = 10
BUFFER_SECONDS = 2
LATER_SEGMENTS = range(6, SECONDS + 1)  # by then a player has filled its buffer and chosen a quality


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    clip = make_video(folder / "clip.mp4", "384x192", "10", SECONDS, sound=True)
    package_untiled(clip, folder / "untiled")
    (folder / "key").write_bytes(bytes(range(16)))
    (folder / "key-info").write_text(f"key\n{folder}/key\n")
    for name, flags in (
        ("ranges", ["-hls_segment_type", "fmp4", "-hls_flags", "single_file"]),
        ("encrypted", ["-hls_key_info_file", f"{folder}/key-info"]),
    ):
        run_ffmpeg(["-i", clip, *hls_muxer(folder / name, "-hls_playlist_type", "vod", *flags)])
    shutil.copy(folder / "key", folder / "encrypted")
    assert main(["prepare", str(clip), f"--out={folder}/tiled"]) == 0
    return folder


@pytest.fixture(scope="module")
def origin_and_edge(tmp_path_factory):
    with (
        ScriptedOrigin(0.08) as origin,
        running_edge(tmp_path_factory.mktemp("edge") / "state", f"--origin={origin.url}") as edge,
    ):
        yield origin, edge


def publish(origin_and_edge, folder):
    """Under a new path, so that nothing of it is cached."""
    site, content = Site(*origin_and_edge), folder_handler(folder)
    site.serve("", lambda call: content(call._replace(target=call.target.removeprefix(site.folder))))
    return site


def is_later_segment(url):
    match = re.search(r"(\d+)\.m4s(\?|$)", url)
    return bool(match) and int(match[1]) in LATER_SEGMENTS


def later_misses(site):
    """Told from the origin's side, where a busy machine cannot make a hit look slow."""
    calls = [call for call in site.origin.calls if call.path.startswith(site.folder) and is_later_segment(call.path)]
    return [call.path for call in calls if call.headers.get("user-agent") != "Viewahead"]


def viewers(site):
    return len(site.edge.admin(f"/api/videos/{site.row()['id']}")["audience"])


@pytest.mark.parametrize("player", SCRIPTS)
@pytest.mark.parametrize(
    ("video", "cmcd_version", "cmcd_in_headers"),
    [("untiled", 1, True), ("untiled", 2, False), ("tiled", 2, True)],
    ids=["untiled, CMCD 1 in headers", "untiled, CMCD 2 in the query", "one tile, CMCD 2 in headers"],
)
def test_a_browser_player(page, videos, origin_and_edge, player, video, cmcd_version, cmcd_in_headers):
    needed(SCRIPTS[player].exists(), player)
    site = publish(origin_and_edge, videos / video)
    # A page of another host than the edge's, so that CMCD's headers need CORS.
    site.serve("page.html", PAGE, Content_Type="text/html")
    page.goto(f"{site.origin.url}{site.folder}page.html")
    replies, failures = [], []
    page.on("response", lambda reply: replies.append(reply))
    page.on("requestfailed", lambda request: failures.append((request.url, request.failure)))

    url = f"{site.edge.url}{site.folder}manifest.mpd"
    start_in_page(page, player, url, BUFFER_SECONDS, cmcd_version, cmcd_in_headers)
    page.wait_for_function(f"document.querySelector('video').currentTime > {SECONDS - BUFFER_SECONDS}")

    assert page.eval_on_selector("video", "video => video.getVideoPlaybackQuality().totalVideoFrames") > 0
    assert page.eval_on_selector("video", "video => video.webkitAudioDecodedByteCount") > 0
    assert [(reply.url, reply.status) for reply in replies if not reply.ok] == []
    # A player itself aborts a request when it changes quality.
    assert [each for each in failures if each[1] != "net::ERR_ABORTED"] == []
    later = [reply.request for reply in replies if is_later_segment(reply.url)]
    cmcd = later[0].headers["cmcd-session"] if cmcd_in_headers else unquote(later[0].url)
    assert "sid=" in cmcd
    assert ("v=2" in cmcd) == (cmcd_version == 2)
    assert len(later) >= 8
    assert len(later_misses(site)) <= len(later) / 4
    assert viewers(site) == 1


def segment_calls(site):
    """Those that reached the origin: the edge's own, and the viewer's."""
    calls = [
        call for call in site.origin.calls if call.path.startswith(site.folder) and call.path.endswith((".ts", ".m4s"))
    ]
    own = [call for call in calls if call.headers.get("user-agent") == "Viewahead"]
    return own, [call for call in calls if call not in own]


def test_hls_js_plays_byte_ranges_of_fragmented_mp4(page, videos, origin_and_edge):
    needed(HLS_JS.exists(), "hls.js")
    site = publish(origin_and_edge, videos / "ranges")
    site.serve("page.html", PAGE, Content_Type="text/html")
    page.goto(f"{site.origin.url}{site.folder}page.html")
    start_hls_js(page, f"{site.edge.url}{site.folder}master.m3u8", maxMaxBufferLength=BUFFER_SECONDS, startLevel=1)
    page.eval_on_selector("video", "video => video.playbackRate = video.defaultPlaybackRate = 2")
    page.wait_for_function(f"document.querySelector('video').currentTime > {SECONDS - BUFFER_SECONDS}")

    assert page.eval_on_selector("video", "video => video.webkitAudioDecodedByteCount") > 0
    prefetched, missed = segment_calls(site)
    assert len(prefetched) >= 3 * len(missed)
    assert site.row()["path"] == f"{site.folder}master.m3u8"


def test_ffmpeg_plays_encrypted_transport_streams(videos, origin_and_edge, command):
    site = publish(origin_and_edge, videos / "encrypted")
    url = f"{site.edge.url}{site.folder}master.m3u8"
    program = needed(shutil.which("ffmpeg"), "FFmpeg")

    def decoded(source, *flags):
        words = [program, "-v", "error", "-allowed_extensions", "ALL", *flags, "-i", source, "-f", "md5", "-"]
        return subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=60, check=True).stdout

    assert decoded(url, "-readrate", "4") == decoded(videos / "encrypted/master.m3u8")
    prefetched, missed = segment_calls(site)
    later = re.compile(r"v\d[6-9]\.ts$")
    assert len([call for call in prefetched if later.search(call.path)]) >= 6
    assert len([call for call in missed if later.search(call.path)]) <= 2
    assert site.get("key").headers["X-Cache"] == "MISS"
    types = [site.get(name).headers["Content-Type"] for name in ("v0.m3u8", "v00.ts")]
    assert types == ["application/vnd.apple.mpegurl", "video/mp2t"]
    for source in (url, videos / "encrypted/master.m3u8"):
        (period,) = command("inspect", source, "--json").json()["periods"]
        assert [each["role"] for each in period["representations"] if each["segments"] >= SECONDS] == [
            "video",
            "video",
            "audio",
        ]


@pytest.mark.skipif(not shutil.which("gpac"), reason="GPAC is not installed")
def test_gpac(videos, origin_and_edge, tmp_path):
    site = publish(origin_and_edge, videos / "tiled")
    command = gpac_command(f"{site.edge.url}{site.folder}manifest.mpd")
    # GPAC makes a lock file in its working folder.
    played = subprocess.run(
        command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False
    )

    assert played.returncode == 0, played.stderr
    eventually(lambda: site.row()["counts"]["tile_requests"] >= 24 * SECONDS)
    assert all((videos / "tiled" / name).is_file() for name in site.asked())
    assert len(later_misses(site)) <= 24 * len(LATER_SEGMENTS) / 10
    assert viewers(site) == 1
