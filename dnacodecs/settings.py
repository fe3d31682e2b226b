"""The table of levels, and the checks on what a caller asks for."""

from __future__ import annotations

import contextlib
import operator
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from dnacodecs.codec import Codec
from dnacodecs.errors import OptionError

DEFAULT_LEVEL = 3
LEVELS: dict[int, tuple[str, dict[str, object]]] = {
    1: ("twobit", {}),
    **{level: ("repeat", {"effort": level - 1}) for level in range(2, 4)},
    **{level: ("repeat", {"effort": level - 1, "frame": 8192}) for level in range(4, 7)},
    **{level: ("mixer", {"effort": level - 6}) for level in range(7, 10)},
}
#: Further options by codec, for windows of FASTQ.
_FOR_READS: dict[str, dict[str, object]] = {"repeat": {"reads": True}}
_MEMORY_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Method(NamedTuple):
    """How to compress. It pickles, and names the codec, so that another machine can follow it."""

    level: int
    codec_name: str
    options: dict[str, object]
    verify: bool

    def codec(self) -> Codec:
        from dnacodecs import registry

        return registry.installed().newest(self.codec_name)(**self.options)

    def for_reads(self) -> Method:
        return self._replace(options=_FOR_READS.get(self.codec_name, {}) | self.options)


def choose_method(
    level: int = DEFAULT_LEVEL,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    verify: bool | None = None,
) -> Method:
    from dnacodecs import registry

    if isinstance(level, bool) or level not in LEVELS:
        raise OptionError(f"level must be an integer from 1 to 9, not {level!r}")
    name, preset = LEVELS[level]
    if codec is not None and codec != name:
        name, preset = codec, {}
    method = Method(int(level), name, preset | dict(options or {}), bool(verify))
    method.codec()  # Bad options are refused before anything is written.
    if verify is None:
        return method._replace(verify=not registry.installed().is_built_in(name))
    return method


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
