"""How many threads and how much memory a run may use.

SLURM, Docker and systemd set limits through Linux's control groups. A limit on any group above
the process's own binds it too. What cannot be read is no limit.
"""

from __future__ import annotations

import contextlib
import functools
import operator
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from dnacodecs.errors import OptionError

#: Taken for a machine that does not tell.
_USUAL_MEMORY = 8 << 30
#: The addresses that the C library sets aside for each thread's heap, and at least for its stack.
_ARENA, _USUAL_STACK = 64 << 20, 8 << 20
#: A pool's threads may reserve one part in so many of a limit. A run has two pools, and each
#: thread may start one more for a long call.
_RESERVED_SHARE = 8
_PROCESS = "/proc/self"
#: Past memory.high a job is not killed, but it is slowed to a crawl.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def whole_number(name: str, value: Any, least: int = 0) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) >= least:
            return operator.index(value)
    raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")


def available_cpus() -> int:
    """The CPUs that this process may run on, or its quota of their time if that is less."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cpus or 1, *_lately(_cpu_limits)])


def thread_count(threads: int | None) -> int:
    """None and 0 mean every CPU that this process may use. A limit on addresses allows fewer."""
    count = whole_number("threads", threads or 0) or available_cpus()
    if count > 2 and (limits := _address_space_limits()):
        return min(count, max(min(limits) // (_RESERVED_SHARE * _thread_reservation()), 2))
    return count


def memory_budget(memory: int | None) -> int:
    """None means half of what the machine, the container or the job has."""
    if memory is not None:
        return whole_number("memory", memory)
    return min([_machine_memory(), *_lately(_memory_limits), *_address_space_limits()]) // 2


def _lately(limits: Callable[[], Iterator[int]]) -> list[int]:
    """Reading them takes longer than a small job does, so they are taken to hold for a second."""
    return _read_once(limits, int(time.monotonic()))


@functools.lru_cache(2)
def _read_once(limits: Callable[[], Iterator[int]], second: int) -> list[int]:
    return list(limits())


def _machine_memory() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return _USUAL_MEMORY


def _thread_reservation() -> int:
    import resource

    return _ARENA + max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK)


def _address_space_limits() -> list[int]:
    """Those of `ulimit -v` and `-d`, by which Grid Engine and PBS bound a job."""
    if sys.platform != "linux":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit > 0]


def _memory_limits() -> Iterator[int]:
    """Each limit on memory, in bytes."""
    folders = _folders("memory")
    for folder in folders:
        texts = (_text(folder, name).strip() for name in _MEMORY_FILES)
        yield from (int(text) for text in texts if text.isdecimal())
    if folders:  # Version 1 also tells of the groups that a container cannot see.
        statistics = _text(folders[0], "memory.stat")
        yield from map(int, re.findall(r"(?m)^hierarchical_memory_limit (\d+)$", statistics))


def _cpu_limits() -> Iterator[int]:
    """Each quota of CPU time, rounded up to whole CPUs."""
    for folder in _folders("cpu"):
        words = _text(folder, "cpu.max").split() or [
            _text(folder, name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        try:
            quota, period = map(int, words)
        except ValueError:
            continue
        if quota > 0 and period > 0:
            yield -(-quota // period)


def _text(folder: str, name: str) -> str:
    with contextlib.suppress(OSError), open(os.path.join(folder, name), "rb", 0) as file:
        return os.fsdecode(file.read())
    return ""


def _folders(controller: str) -> tuple[str, ...]:
    """The folders of this process's group and of those above it, innermost first."""
    return _find_folders(_PROCESS, _text(_PROCESS, "cgroup"), controller)


@functools.lru_cache(8)  # A node may have thousands of mounts.
def _find_folders(process: str, membership: str, controller: str) -> tuple[str, ...]:
    groups = {
        name: group
        for names, group in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", membership)
        for name in names.split(",")
    }
    # A controller belongs to version 2, whose line names none, unless version 1 has taken it.
    is_version_1 = controller in groups
    group = groups.get(controller if is_version_1 else "", "/")
    folders: list[str] = []
    for root, mount_point in _mounts(process, controller if is_version_1 else None):
        steps, above = _steps(group), _steps(root)
        if steps[: len(above)] == above and ".." not in steps[len(above) :]:
            inside = steps[len(above) :]
            depths = range(len(inside), -1, -1)
            folders += (os.path.join(mount_point, *inside[:depth]) for depth in depths)
    # Where the mounts say nothing of the group, a container's own is at the usual place.
    return tuple(dict.fromkeys(folders)) or (f"/sys/fs/cgroup/{controller}", "/sys/fs/cgroup")


def _steps(path: str) -> list[str]:
    return [step for step in path.split("/") if step]


def _mounts(process: str, controller: str | None) -> Iterator[tuple[str, str]]:
    """The group at the root, and the place, of each mount of a controller or else of version 2."""
    pattern = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, place, kind, options in re.findall(pattern, _text(process, "mountinfo")):
        if controller in options.split(",") if controller else kind == "cgroup2":
            yield _unescaped(root), _unescaped(place)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)
