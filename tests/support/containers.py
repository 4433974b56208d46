"""Commands run word for word as a container would run them, but on this machine's programs and without an engine."""

import itertools
import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from host_system import processes
from host_system.processes import Child
from tests.support.manifests import grid_mpd
from tests.support.skips import needed

ROOT = Path(__file__).parents[2]
STATE = "/var/lib/viewahead"
USER = "10001"
_NOT_SHARED = {"dev", "proc", "run", "tmp", "var"}


class Network(ExitStack):
    """A network of its own. Each host has an address, so a listener on 127.0.0.1 is out of the others' reach."""

    def __init__(self, folder, hosts):
        super().__init__()
        self.folder = folder
        self.bwrap = needed(shutil.which("bwrap"), "bubblewrap")
        lines = [f"127.0.0.{number} {name}\n" for number, name in enumerate(["localhost", *hosts], 1)]
        (folder / "hosts").write_text("".join(lines))
        (folder / "passwd").write_text(f"viewahead:x:{USER}:{USER}::{STATE}:/bin/sh\n")
        (folder / "group").write_text(f"viewahead:x:{USER}:\n")
        own = ["--unshare-user", "--uid", "0", "--unshare-net", "--die-with-parent", "--dev-bind", "/", "/"]
        holder = Child([self.bwrap, *own, "sh", "-c", "echo $$; exec sleep 600"], stdout=subprocess.PIPE)
        pid = needed(self.enter_context(holder).stdout.readline().decode().strip(), "A kernel with user namespaces")
        self.entry = [shutil.which("nsenter"), f"--target={pid}", "--user", "--net", "--preserve-credentials"]

    def container(self, name, environment=(), volumes=()):
        return Container(self, name, dict(environment), dict(volumes))


class Container:
    """The image's user and variables, a root that cannot be written to, and volumes for /tmp and the state."""

    def __init__(self, network, name, environment, volumes):
        self._network, self._log = network, network.folder / f"{name}.log"
        path = f"{Path(sys.executable).parent}:/usr/local/bin:/usr/sbin:/usr/bin"
        self._environment = {"PATH": path, "PYTHONPATH": str(ROOT), "HOME": STATE, "VIEWAHEAD_STATE_DIR": STATE}
        self._environment |= environment
        words = [*network.entry, network.bwrap, "--unshare-user", "--uid", USER, "--gid", USER, "--cap-drop", "ALL"]
        words += ["--unshare-pid", "--die-with-parent", "--dev", "/dev", "--proc", "/proc"]
        for inside, label in (("/tmp", "tmp"), (STATE, "state")):
            (outside := network.folder / f"{name}-{label}").mkdir(exist_ok=True)
            words += ["--bind", outside, inside]
        shared = [each for each in (*Path("/").iterdir(), *Path("/etc").iterdir()) if each.is_dir()]
        shared = [each for each in shared if each.name not in {*_NOT_SHARED, "etc"}]
        for each in (*shared, ROOT, sys.prefix, "/etc/ld.so.cache"):
            words += ["--ro-bind-try", each, each]
        own_files = {f"/etc/{each}": network.folder / each for each in ("hosts", "passwd", "group")}
        for inside, outside in (own_files | volumes).items():
            words += ["--ro-bind", outside, inside]
        self._words = [*words, "--remount-ro", "/", "--chdir", "/"]

    def start(self, command):
        """Stopping what this gives kills all of the container's processes at once."""
        with self._log.open("ab") as log:
            child = Child([*self._words, *command], env=self._environment, stdout=log, stderr=log)
        return self._network.enter_context(child)

    def run(self, command):
        return processes.run([*self._words, *command], env=self._environment, timeout=60)

    def succeeds(self, command):
        return self.run(command)[0] == 0

    def get(self, url, *options):
        """The reply's headers and body, or nothing if it failed."""
        status, reply = self.run(["curl", "--silent", "--fail", "--include", "--max-time", "5", *options, url])
        return "" if status else reply

    def json(self, url, *options):
        return json.loads(self.get(url, *options).partition("\r\n\r\n")[2] or "{}")


def small_video(folder):
    """Two tiles, for longer than any test plays."""
    folder.mkdir(parents=True)
    (folder / "manifest.mpd").write_text(grid_mpd(200, columns=2, rows=1))
    for tile, quality, segment_index in itertools.product(range(2), range(3), range(1, 201)):
        (folder / f"t{tile}-q{quality}-{segment_index}.m4s").write_bytes(b"tile" * 500)


def is_prefetched(player, video, segment_indices, *options):
    """Plays the next of the segments. Since each is asked for once, a hit can only be a prefetch."""
    time.sleep(0.25)  # a player's pace, so that the video lasts
    player.get(f"{video}/manifest.mpd", *options)
    segment_index = next(segment_indices)
    player.get(f"{video}/t1-q0-{segment_index}.m4s", *options)
    return "x-cache: hit" in player.get(f"{video}/t0-q2-{segment_index}.m4s", *options).lower()
