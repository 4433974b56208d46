"""A release's own code, where the repository's history has it."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

FIRST, SECOND = "da81103ad9999dc3e2a33f185676392ff6eae9b7", "a7103e5871c1c04819713008a69771252cf22da7"


def released(commit, folder):
    """Options with which `running_edge` runs it."""
    command = ["git", "archive", commit, ":!tests", ":!docs"]
    archive = shutil.which("git") and subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True).stdout
    if not archive:
        pytest.skip("this checkout lacks that release's commit")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
