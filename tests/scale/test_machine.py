"""The limits of containers and batch jobs, on copies of the files that Linux shows."""

import os

import pytest

from ebmc_cli import machine

V2 = "30 25 0:26 {root} {top} rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "31 25 0:27 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "32 25 0:28 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 25 0:29 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
)
ALL = 64, 256 << 30
CASES = {
    "no cgroups": ("", "/", "", {}, ALL),
    "no limits": (V2, "/", "0::/a", {"a/cpu.max": "max 100000", "a/memory.max": "max"}, ALL),
    "container": (V2, "/", "0::/", {"cpu.max": "150000 100000", "memory.max": "999"}, (2, 999)),
    "under a core": (V2, "/", "0::/", {"cpu.max": "1000 100000"}, (1, ALL[1])),
    "more than there is": (V2, "/", "0::/", {"cpu.max": "990 10", "memory.max": "9" * 18}, ALL),
    "nested": (
        V2,
        "/",
        "0::/jobs/job:7/step",
        {
            "jobs/cpu.max": "800000 100000",
            "jobs/job:7/cpu.max": "300000 100000",
            "jobs/job:7/memory.max": "5000",
            "jobs/job:7/step/memory.max": "max",
            "jobs/job:7/step/memory.high": "4000",
            "jobs/other/memory.max": "1",
        },
        (3, 4000),
    ),
    "v1, nested": (
        V1 + V2,
        "/",
        "5:cpuset:/\n4:cpu,cpuacct:/a/b\n3:memory:/slurm/job\n0::/",
        {
            "cpu,cpuacct/a/cpu.cfs_quota_us": "400000",
            "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/a/b/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/a/b/cpu.cfs_period_us": "100000",
            "memory/slurm/memory.limit_in_bytes": "7000",
            "memory/slurm/job/memory.limit_in_bytes": "9223372036854771712",
        },
        (4, 7000),
    ),
    "v1, mounted at its own group": (
        V1,
        "/docker/1f",
        "3:memory:/docker/1f",
        {"memory/memory.limit_in_bytes": "8000"},
        (64, 8000),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_holds(tmp_path, monkeypatch, case):
    mounts, root, membership, limits, expected = CASES[case]
    files = {f"top/{name}": text for name, text in limits.items()}
    files |= {"cgroup": membership, "mountinfo": mounts.format(root=root, top=tmp_path / "top")}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_posix_memory", lambda: ALL[1])
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    assert (machine.cores(), machine.memory()) == expected
