"""The limits of a cgroup, read from files that stand in for those of /proc and /sys."""

import os

import pytest

from boltzdiv_engine import cores

V1 = "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/other\n0::/other\n"
PERIOD = {"cpu/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "150000 100000", "memory.max": 2_000}, (2, 2_000)),
        ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, (64, 10_000)),
        ("0::/\n", {"cpu.max": "9900000 100000", "memory.max": 99_000}, (64, 10_000)),
        (
            "0::/a/b\n",
            {"a/cpu.max": "10000 100000", "a/b/cpu.max": "400000 100000", "a/b/memory.max": 3_000},
            (1, 3_000),
        ),
        (
            V1,
            PERIOD | {"cpu/cpu.cfs_quota_us": 300_000, "memory/memory.limit_in_bytes": 4_000},
            (3, 4_000),
        ),
        (
            V1,
            PERIOD | {"cpu/cpu.cfs_quota_us": -1, "memory/docker/a/memory.limit_in_bytes": 5_000},
            (64, 5_000),
        ),
        (None, {}, (64, 10_000)),
    ],
)
def test_the_lowest_limit_counts(workspace, monkeypatch, request, own, files, expected):
    if own:
        workspace.write(own, "own")
    for name, value in files.items():
        workspace.write(f"{value}\n", f"root/{name}")
    monkeypatch.setattr(cores, "OWN_CGROUPS", workspace.folder / "own")
    monkeypatch.setattr(cores, "CGROUP_ROOT", workspace.folder / "root")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 100)  # 100 pages of 100 bytes
    cores._limits.cache_clear()
    request.addfinalizer(cores._limits.cache_clear)
    assert (cores.usable_cores(), cores.usable_memory()) == expected
