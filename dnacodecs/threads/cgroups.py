"""The limits that Linux control groups put on this process, as SLURM, Docker and systemd set them.

A limit on any group above the process's own binds it too. What cannot be read is no limit.
"""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Iterator

_PROCESS = "/proc/self"
#: Past memory.high a job is not killed, but it is slowed to a crawl.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def memory_limits() -> Iterator[int]:
    """Each limit on memory, in bytes."""
    folders = _folders("memory")
    for folder in folders:
        texts = (_text(folder, name).strip() for name in _MEMORY_FILES)
        yield from (int(text) for text in texts if text.isdecimal())
    if folders:  # Version 1 also tells of the groups that a container cannot see.
        statistics = _text(folders[0], "memory.stat")
        yield from map(int, re.findall(r"(?m)^hierarchical_memory_limit (\d+)$", statistics))


def cpu_limits() -> Iterator[int]:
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
