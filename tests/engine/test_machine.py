"""The limits of a container or a scheduler, from files as Linux writes them."""

import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from gpuemd.engine import machine, progress


@pytest.fixture
def system(tmp_path, monkeypatch):
    def under_root(first, *more):
        return Path(f"{tmp_path}{first}" if first.startswith(("/proc", "/sys")) else first, *more)

    def write(files):
        for name, text in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    monkeypatch.setattr(machine, "Path", under_root)
    monkeypatch.setattr(machine, "_cpu_quotas", machine._cpu_quotas.__wrapped__)
    return write


def test_cores_are_the_least_of_the_mask_and_each_quota_above_the_job(system, monkeypatch):
    monkeypatch.setattr(machine, "os", SimpleNamespace(cpu_count=lambda: None))
    assert machine.usable_cores() == 1
    machine.os.cpu_count = lambda: 64
    assert machine.usable_cores() == 64
    machine.os.sched_getaffinity = {0: range(12)}.get
    assert machine.usable_cores() == 12
    system(
        {
            "proc/self/cgroup": "3:memory:/other\n0::/slurm/job:7/step\n",
            "sys/fs/cgroup/memory/other/cpu.max": "100000 100000\n",
            "sys/fs/cgroup/slurm/job:7/cpu.max": "max 100000\n",
            "sys/fs/cgroup/slurm/cpu.max": "250000 100000\n",
        }
    )
    assert machine.usable_cores() == 3


@pytest.mark.parametrize(
    "group, file, limit, address_space, free",
    [
        ("0::/a", "a/memory.max", "max", -1, 900), ("0::/a", "a/memory.max", "500", -1, 470),
        ("4:memory:/a", "memory/memory.limit_in_bytes", "400", -1, 370),
        ("0::/a", "memory.max", "500", 300, 230), ("0::/", "memory.max", "20", -1, 0),
    ],
)  # fmt: skip
def test_memory_is_the_least_that_any_limit_leaves(
    system, monkeypatch, group, file, limit, address_space, free
):
    system({"proc/self/cgroup": group, f"sys/fs/cgroup/{file}": limit})
    process = SimpleNamespace(
        memory_info=lambda: SimpleNamespace(rss=30, vms=70), rlimit={9: (address_space, -1)}.get
    )
    monkeypatch.setattr(psutil, "RLIMIT_AS", 9, raising=False)
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=900))
    assert machine.usable_memory() == free


def test_only_a_large_job_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 2.5e8)
    machine.require_memory(2.5e8, "It")
    with pytest.raises(MemoryError, match=r"It needs about 1,234\.6 GB of memory, and 250\.0 MB"):
        machine.require_memory(1.23456e12, "It")
    sizes = [machine.size_in_words(size) for size in (999e3, 1e6, 1e9)]
    assert sizes == ["999.0 kB", "1.0 MB", "1.0 GB"]


def test_a_bar_waits_counts_to_its_total_and_hides_inner_ones(bars, monkeypatch):
    now = SimpleNamespace(monotonic=lambda: 100)
    monkeypatch.setattr(progress, "time", now)
    monkeypatch.setattr(progress, "DELAY", 1.5)
    with progress.progress(9, "outer") as advance, progress.progress(5, "inner") as inner:
        now.monotonic = lambda: 101.5
        advance(2)
        now.monotonic = lambda: 101.6
        for step in (inner, advance, advance, advance):
            step(3)
    assert [(b.desc, b.initial, b.steps, b.total, b.closed) for b in bars] == [
        ("outer", 5, [3, 1], 9, True)
    ]
    with progress.progress(4, "over at once") as advance:
        now.monotonic = lambda: 200
        advance(4)
    monkeypatch.delitem(sys.modules, "ipykernel")
    monkeypatch.setattr(sys, "stderr", None)
    with progress.progress(4, "unwatched") as advance:
        now.monotonic = lambda: 300
        advance(1)
    assert len(bars) == 1
