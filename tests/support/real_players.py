"""Players that are not ours: dash.js, Shaka Player and hls.js in a page, and GPAC and FFmpeg without a window."""

from pathlib import Path

from media_prep import ffmpeg

_ROOT = Path(__file__).parents[2]
GPAC_SCRIPT = _ROOT / "tile_player/gpac/head.js"
SCRIPTS = {
    "dash.js": _ROOT / ".venv/dashjs/package/dist/modern/umd/dash.all.min.js",
    "Shaka": _ROOT / ".venv/shaka-player/package/dist/shaka-player.compiled.js",
}
HLS_JS = _ROOT / ".venv/hls.js/package/dist/hls.min.js"
PAGE = '<link rel="icon" href="data:,"><video muted autoplay></video>'

_STARTS = {
    "dash.js": """({url, buffer, version, inHeaders}) => {
        const player = dashjs.MediaPlayer().create();
        player.updateSettings({streaming: {
            cmcd: {enabled: true, version, mode: inHeaders ? "headers" : "query"},
            buffer: {bufferTimeDefault: buffer, bufferTimeAtTopQuality: buffer},
        }});
        player.on(dashjs.MediaPlayer.events.ERROR, (event) => reportError(new Error(event.error.message)));
        player.initialize(document.querySelector("video"), url, true);
    }""",
    "Shaka": """async ({url, buffer, version, inHeaders}) => {
        const player = new shaka.Player();
        player.configure({
            cmcd: {enabled: true, version, useHeaders: inHeaders},
            streaming: {bufferingGoal: buffer},
        });
        player.addEventListener("error", (event) => reportError(new Error(event.detail.message)));
        await player.attach(document.querySelector("video"));
        await player.load(url);
    }""",
}


def start_in_page(page, player, url, buffer, cmcd_version, cmcd_in_headers):
    """The page has to show PAGE. The player's errors become the page's."""
    page.add_script_tag(path=SCRIPTS[player])
    page.evaluate(
        _STARTS[player], {"url": url, "buffer": buffer, "version": cmcd_version, "inHeaders": cmcd_in_headers}
    )


def start_hls_js(page, url, **config):
    """As `start_in_page`. The player is the page's `player`."""
    page.add_script_tag(path=HLS_JS)
    start = """({url, config}) => {
        window.player = new Hls(config);
        player.on(Hls.Events.ERROR, (_, error) => error.fatal && reportError(new Error(error.details)));
        player.loadSource(url);
        player.attachMedia(document.querySelector("video"));
    }"""
    page.evaluate(start, {"url": url, "config": config})


def hls_muxer(out, *flags):
    """FFmpeg's flags after its input, for two qualities and sound apart in 1 s segments, by its own HLS muxer."""
    out.mkdir()
    streams = ["-map", "0:v", "-map", "0:v", "-map", "0:a", "-b:v:0", "100k", "-b:v:1", "400k", "-preset", "ultrafast"]
    segments = ["-force_key_frames", "expr:gte(t,n_forced)", "-hls_time", "1", "-c:a", "aac", "-b:a", "32k"]
    variants = [
        "-var_stream_map",
        "v:0,agroup:sound v:1,agroup:sound a:0,agroup:sound",
        "-master_pl_name",
        "master.m3u8",
    ]
    return [*streams, *segments, *variants, *flags, "-f", "hls", str(out / "v%v.m3u8")]


def gpac_command(url, script=GPAC_SCRIPT):
    """As docs/video/players.md gives it."""
    return ["gpac", "-i", f"{url}:gpac:algo={script}", "reframer:rt=on", "-o", "null"]


def package_untiled(clip, out):
    """Two qualities and sound in 1 s segments, by FFmpeg's own DASH muxer."""
    out.mkdir()
    streams = ["-map", "0:v", "-map", "0:v", "-map", "0:a", "-b:v:0", "100k", "-b:v:1", "400k", "-preset", "ultrafast"]
    segments = ["-force_key_frames", "expr:gte(t,n_forced)", "-seg_duration", "1"]
    sets = ["-adaptation_sets", "id=0,streams=v id=1,streams=a"]
    ffmpeg.output_of([*ffmpeg.reading(clip), *streams, *segments, *sets, "-f", "dash", str(out / "manifest.mpd")])
