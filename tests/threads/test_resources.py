"""A job's limits, read from made-up trees of control groups."""

import os
import subprocess
import sys
import threading

import pytest

import dnacodecs
from dnacodecs.threads import resources
from dnacodecs.threads.run import Run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")

GIB = 1 << 30
NODE_CPUS, NODE_MEMORY = 64, 512 * GIB
UNLIMITED = 9223372036854771712


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Lays out a node, and gives the threads and the GiB that a run takes for its own there."""
    monkeypatch.setattr("dnacodecs.threads.resources._PROCESS", str(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(NODE_CPUS))
    monkeypatch.setattr(resources, "_machine_memory", lambda: NODE_MEMORY)
    monkeypatch.setattr(resources, "_address_space_limits", list)
    monkeypatch.setattr(resources, "_lately", lambda limits: list(limits()))

    def find(membership, mounts, files):
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for root, place, controllers in mounts:
            kind = "cgroup" if controllers else "cgroup2"
            point = str(tmp_path / place).replace(" ", r"\040")
            lines.append(f"30 22 0:9 {root} {point} rw shared:9 - {kind} none rw,{controllers}")
        for name, text in (files | {"cgroup": membership, "mountinfo": "\n".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        with Run() as run:
            return run.threads, run.memory * 2 / GIB

    return find


def test_version_2_takes_the_least_limit_above_the_process(limits):
    files = {
        "v2/slurm/memory.max": 400 * GIB,
        "v2/slurm/job_7/memory.max": 4 * GIB,
        "v2/slurm/job_7/cpu.max": "250000 100000",
        "v2/slurm/job_7/task_0/memory.max": "max",
        "v2/slurm/job_7/task_0/cpu.max": "max 100000",
        "v2/slurm/job_8/memory.max": GIB,
    }
    assert limits("0::/slurm/job_7/task_0", [("/", "v2", "")], files) == (3, 4)


def test_version_1_beside_an_empty_version_2(limits):
    membership = "5:cpuset:/\n4:memory:/slurm/job:7/step\n3:cpu,cpuacct:/other\n0::/user"
    mounts = [
        ("/", "set", "cpuset"),
        ("/", "my memory", "memory"),
        ("/", "cpu", "cpu,cpuacct"),
        ("/", "v2", ""),
    ]
    files = {
        "my memory/memory.limit_in_bytes": UNLIMITED,
        "my memory/slurm/job:7/memory.limit_in_bytes": 6 * GIB,
        "my memory/slurm/job:7/step/memory.limit_in_bytes": UNLIMITED,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/other/cpu.cfs_quota_us": 100000,
        "cpu/other/cpu.cfs_period_us": 50000,
    }
    assert limits(membership, mounts, files) == (2, 6)


def test_a_container_whose_mounts_start_at_its_own_group(limits):
    mounts = [("/docker/abc", "memory", "memory"), ("/docker/abc", "cpu", "cpu")]
    mounts.append(("/docker/ab", "neighbour", "memory"))
    files = {
        "memory/memory.limit_in_bytes": UNLIMITED,
        "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {3 * GIB}\nrss 0",
        "neighbour/memory.limit_in_bytes": GIB,
        "cpu/cpu.cfs_quota_us": 20000,
        "cpu/cpu.cfs_period_us": 100000,
    }
    assert limits("2:memory:/docker/abc\n1:cpu:/docker/abc", mounts, files) == (1, 3)


def test_a_container_with_its_own_namespace(limits):
    files = {"v2/memory.max": 8 * GIB, "v2/memory.high": 2 * GIB, "v2/cpu.max": "400000 100000"}
    assert limits("0::/", [("/", "v2", "")], files) == (4, 2)


@pytest.mark.parametrize("cpu", ["", "max 100000", "1 0", "nonsense", "99900000 100000"])
def test_no_limit_leaves_the_node(limits, cpu):
    files = {"v2/job/memory.max": cpu and "max", "v2/job/cpu.max": cpu}
    assert limits("0::/job", [("/", "v2", "")], files) == (NODE_CPUS, NODE_MEMORY / GIB)


def test_a_limit_that_changes_is_followed(limits):
    for size in (2, 5):
        assert limits("0::/", [("/", "v2", "")], {"v2/memory.max": size * GIB})[1] == size


def test_what_the_caller_asks_for_stands(limits):
    limits("0::/", [("/", "v2", "")], {"v2/memory.max": GIB, "v2/cpu.max": "1 1"})
    assert (resources.thread_count(5), resources.memory_budget(9 * GIB)) == (5, 9 * GIB)


def test_ulimit_bounds_the_budget():
    program = "from dnacodecs.threads.resources import memory_budget; print(memory_budget(None))"
    command = ["sh", "-c", 'ulimit -v 524288 && exec "$0" -c "$1"', sys.executable, program]
    assert int(subprocess.check_output(command)) == GIB // 4


def test_only_large_blocks_answer_to_the_budget():
    with Run(threads=16, memory=400 << 20) as run:
        assert [run.blocks_at_once(size << 20, 16) for size in (4, 8, 32)] == [16, 8, 2]


def test_threads_answer_to_the_budget():
    assert [Run(64, size << 20).threads for size in (1, 100, 480, 9000)] == [2, 2, 10, 64]
    assert Run(1, 1).threads == 1


@pytest.mark.parametrize(("stack", "threads"), [(8192, 7), (1 << 20, 2)])
def test_ulimit_bounds_the_threads(stack, threads):
    program = "from dnacodecs.threads.resources import thread_count; print(thread_count(64))"
    limited = f'ulimit -v {4 << 20} && ulimit -s {stack} && exec "$0" -c "$1"'
    assert int(subprocess.check_output(["sh", "-c", limited, sys.executable, program])) == threads


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_run_makes_do_with_the_threads_that_start(allowed, monkeypatch):
    text, start, started = b">s\n" + b"ACGTTGCAAC" * 30_000, threading.Thread.start, []
    settings = {"level": 6, "options": {"window": 140_000}}
    expected = dnacodecs.compress(text, **settings)

    def start_a_few(thread):
        if len(started) == allowed:
            raise RuntimeError("can't start new thread")
        started.append(start(thread))

    monkeypatch.setattr(threading.Thread, "start", start_a_few)
    assert dnacodecs.compress(text, threads=8, **settings) == expected
    assert dnacodecs.decompress(expected, threads=8) == text
