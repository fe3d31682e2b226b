"""How many threads and how much memory a run may use."""

from __future__ import annotations

import contextlib
import operator
import os
import sys
from typing import Any

from dnacodecs.errors import OptionError
from dnacodecs.threads import cgroups

#: Taken for a machine that does not tell.
_USUAL_MEMORY = 8 << 30
#: The addresses that the C library sets aside for each thread's heap, and at least for its stack.
_ARENA, _USUAL_STACK = 64 << 20, 8 << 20
#: A pool's threads may reserve one part in so many of a limit. A run has two pools, and each
#: thread may start one more for a long call.
_RESERVED_SHARE = 8


def whole_number(name: str, value: Any, least: int = 0) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) >= least:
            return operator.index(value)
    raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")


def available_cpus() -> int:
    """The CPUs that this process may run on, or its quota of their time if that is less."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cpus or 1, *cgroups.cpu_limits()])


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
    return min([_machine_memory(), *cgroups.memory_limits(), *_address_space_limits()]) // 2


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
