"""How many threads and how much memory a run may use."""

from __future__ import annotations

import contextlib
import operator
import os
from typing import Any

from dnacodecs.errors import OptionError

_MEMORY_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def whole_number(name: str, value: Any, least: int = 0) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) >= least:
            return operator.index(value)
    raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")


def available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """None and 0 mean every CPU that this process may use."""
    return whole_number("threads", threads or 0) or available_cpus()


def memory_budget(memory: int | None) -> int:
    """None means half of what the machine, or the container, has."""
    if memory is not None:
        return whole_number("memory", memory)
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _MEMORY_LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError), open(path, "rb") as file:
            limits.append(int(file.read()))
    return min(limits, default=8 << 30) // 2
