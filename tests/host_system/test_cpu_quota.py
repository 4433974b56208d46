"""Quotas, from files laid out as the kernel's are."""

import math
import os

import pytest

from host_system import processes
from host_system.cpu_quota import cpu_quota

V2 = "30 24 0:26 {root} {folder} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "31 24 0:27 {root} {folder} rw - cgroup cgroup rw,cpu,cpuacct\n"
CPUSET = "32 24 0:28 {root} {folder} rw - cgroup cgroup rw,cpuset\n"
DISK = "24 1 8:1 / / rw - ext4 /dev/sda1 rw\n"


def v1(group, quota):
    return {f"{group}/cpu.cfs_quota_us": f"{quota}\n", f"{group}/cpu.cfs_period_us": "100000\n"}


CASES = {
    "a container's own root": (V2, "/", "0::/", {"cpu.max": "150000 100000\n"}, 1.5),
    "a systemd unit": (V2, "/", "0::/system.slice/a.service", {"system.slice/a.service/cpu.max": "5000 10000"}, 0.5),
    "a tighter parent": (V2, "/", "0::/a/b", {"a/cpu.max": "2000 1000", "a/b/cpu.max": "4000 1000"}, 2),
    "a parent alone": (V2, "/", "0::/a/b", {"a/cpu.max": "3000 1000", "a/b/cpu.max": "max 1000"}, 3),
    "a neighbour's": (V2, "/", "0::/a", {"b/cpu.max": "1000 1000", "a/cpu.max": "max 1000"}, math.inf),
    "outside the namespace": (V2, "/", "0::/../b", {"../b/cpu.max": "1000 1000"}, math.inf),
    "version 1, nested": (V1, "/", "5:cpuset:/\n4:cpu,cpuacct:/a/b", v1("a", 250000) | v1("a/b", -1), 2.5),
    "version 1, in Docker": (V1, "/docker/1f", "4:cpu,cpuacct:/docker/1f", v1(".", 200000), 2),
    "version 1, without one": (V1, "/", "4:cpu,cpuacct:/", v1(".", -1), math.inf),
    "both versions": (V1 + V2, "/", "4:cpu,cpuacct:/a\n0::/b", v1("a", 100000), 1),
    "another controller": (CPUSET, "/", "5:cpuset:/", v1(".", 100000), math.inf),
}


@pytest.mark.parametrize(("mounts", "root", "groups", "files", "cores"), CASES.values(), ids=CASES)
def test_the_tightest_quota_above_the_process_counts(tmp_path, mounts, root, groups, files, cores):
    (folder := tmp_path / "control groups").mkdir()
    (tmp_path / "mountinfo").write_text(DISK + mounts.format(root=root, folder=str(folder).replace(" ", r"\040")))
    (tmp_path / "cgroup").write_text(f"{groups}\n")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    assert cpu_quota(tmp_path) == cores


def test_a_system_without_control_groups_has_none(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "cores"), [(0.1, 1), (2.5, 3), (100, 24), (math.inf, 24)])
def test_cores_are_the_fewer_of_those_allowed_and_the_quota(monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(24)))
    monkeypatch.setattr(processes, "cpu_quota", lambda: quota)
    assert processes.cores() == cores
