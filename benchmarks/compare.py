"""`viewahead compare` on a real clip and limited links, with a player that postloads and with one that does not."""

import json
import subprocess
import sys
from typing import Any

from benchmarks.support import clips, data
from benchmarks.support.testbed import scratch
from media_prep import ffmpeg
from tile_player.origin.delayed_origin import folder_handler
from tile_player.origin.origin_thread import OriginThread

_CLIP, _CLIP_SECONDS = "video/overpass_2048x1024_4s.mp4", 4
_LINKS = ("--origin-round-trip=80", "--origin-bandwidth=50", "--round-trip=20", "--bandwidth=25")


def run(quick: bool) -> dict[str, Any]:
    seconds, results = 12 if quick else 30, {}
    viewers = f"--views={data.data_folder()}/wu2017/video2/views.csv.gz", "--viewers=44-48", f"--duration={seconds}"
    with scratch() as folder:
        looping = ["-stream_loop", str(seconds // _CLIP_SECONDS), *ffmpeg.reading(data.data_folder() / _CLIP)]
        ffmpeg.output_of([*looping, "-c", "copy", "-an", f"file:{folder}/clip.mp4"])
        clips.prepare(folder / "clip.mp4", folder / "video", "--ladder=2M,6M,15M")
        with OriginThread(folder_handler(folder), 0) as origin:
            command = [sys.executable, "-m", "viewahead", "compare", f"{origin.url}/video/manifest.mpd", "--json"]
            for player in ("postloading", "adaptive"):
                flags = *viewers, *_LINKS, f"--player={player}", f"--out={folder}/{player}"
                results[player] = json.loads(subprocess.check_output([*command, *flags]))
                del results[player]["page"]  # it goes with the folder
    return results
