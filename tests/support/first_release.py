"""The first release's own code, where the repository's history has it."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

COMMIT = "da81103ad9999dc3e2a33f185676392ff6eae9b7"
_PACKAGES = ("edge_app", "media_prep", "nginx", "prediction", "tile_player", "tiled_dash", "viewahead")


def first_release(folder):
    """Options with which `running_edge` runs it."""
    command = ["git", "archive", COMMIT, *_PACKAGES]
    archive = shutil.which("git") and subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True).stdout
    if not archive:
        pytest.skip("this checkout lacks the first release's commit")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
