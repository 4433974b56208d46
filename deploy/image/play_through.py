"""Runs inside the image, as its user: starts the edge as the image does, and plays the demo video through it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from edge_app.settings.addresses import Endpoint
from edge_app.supervisor.preflight import check_listener

SECONDS = 8


def expect(condition: object, what: str) -> None:
    if not condition:
        sys.exit(f"FAIL  {what}")
    print(f"ok    {what}", flush=True)


def start(running: ExitStack, *command: str) -> subprocess.Popen[bytes]:
    process = running.enter_context(subprocess.Popen(command))
    running.callback(process.terminate)
    return process


def succeeds_soon(*command: str) -> bool:
    deadline = time.monotonic() + 90
    while subprocess.run(command, capture_output=True).returncode:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True


def replay(manifest: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        (views := Path(folder) / "views.csv").write_text(f"time,yaw,pitch\n0,0,0\n{SECONDS},60,10\n")
        command = ["viewahead", "replay", manifest, f"--views={views}", f"--duration={SECONDS}", "--json"]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    expect(os.getuid() != 0, f"the user is {os.getuid()}, not root")
    # Free ports, since some builders share the machine's network.
    origin, players, admin = (check_listener(Endpoint("127.0.0.1", 0), "") for _ in range(3))
    os.environ.update(
        VIEWAHEAD_ORIGIN=f"http://{origin}", VIEWAHEAD_LISTEN=str(players), VIEWAHEAD_ADMIN_LISTEN=str(admin)
    )
    with ExitStack() as running:
        start(running, "viewahead", "origin", "/videos", f"--listen={origin}")
        edge = start(running, "tini", "-s", "--", "viewahead", "serve")
        expect(succeeds_soon("viewahead", "health"), "every process is up")
        doctor = subprocess.run(["viewahead", "doctor", "--manifest=video/manifest.mpd"])
        expect(doctor.returncode == 0, "the doctor finds nothing wrong")
        # One viewer of a cold cache has no hit at all without prefetching.
        played = replay(f"http://{players}/video/manifest.mpd")
        expect(played["hit_rate"] > 0, f"{played['requests']} requests, {played['hit_rate']:.0%} hits")
        edge.terminate()
        expect(edge.wait(60) == 0, "SIGTERM stops it cleanly")


if __name__ == "__main__":
    main()
