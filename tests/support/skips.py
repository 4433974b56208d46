"""What a test does without a program or the public data, and the lines that say so at the end of a run."""

import os
from collections import Counter, defaultdict
from pathlib import Path

import pytest

_LEFT_OUT = "left out"


def is_ci():
    return bool(os.environ.get("CI"))


def needed(found, name):
    """What a test cannot do without. It must be there in CI."""
    if not found:
        (pytest.fail if is_ci() else pytest.skip)(f"{name} is not installed")
    return found


def note_left_out(request, what):
    """For a test that runs, though not all of it. `what` follows "3 tests"."""
    request.node.user_properties.append((_LEFT_OUT, what))


def pytest_terminal_summary(terminalreporter):
    files_by_cause = defaultdict(Counter)
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        files_by_cause[f"skipped, because {reason}"][Path(report.fspath).stem] += 1
    for report in terminalreporter.stats.get("passed", []):
        for what in {value for name, value in report.user_properties if name == _LEFT_OUT}:
            files_by_cause[what][Path(report.fspath).stem] += 1
    if files_by_cause:
        terminalreporter.section("not tested in this run", yellow=True)
    for cause, files in files_by_cause.items():
        tests = "1 test" if files.total() == 1 else f"{files.total()} tests"
        terminalreporter.line(f"{tests} {cause}:")
        terminalreporter.line(f"    {', '.join(sorted(files))}")
