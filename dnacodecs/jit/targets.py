"""The CPU that kernels are compiled for, and the portable levels whose code it can run."""

from __future__ import annotations

import contextlib
import functools
import os
import sys

import xxhash

_CPU_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part", "isa")
#: What each level of x86-64 adds to the one before, in LLVM's words.
_X86_LEVELS = {
    "x86-64": "",
    "x86-64-v2": "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
_LINUX_WORDS = {"lahf_lm": "sahf", "pni": "sse3", "bmi1": "bmi", "abm": "lzcnt"}
_GENERIC = "generic"


def levels() -> list[str]:
    """The portable targets of this architecture, least first, by LLVM's names for them."""
    machine = os.uname().machine if hasattr(os, "uname") else sys.version
    is_x86 = any(name in machine.lower() for name in ("x86_64", "amd64"))
    return list(_X86_LEVELS) if is_x86 else [_GENERIC]


def settings_for(level: str) -> dict[str, str]:
    """The environment in which a new process compiles for a level, and for nothing more."""
    return {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": "", "NUMBA_ENABLE_AVX": "1"}


def chosen() -> tuple[str, str]:
    """The CPU's name and features for LLVM: this machine's, but for Numba's settings."""
    import llvmlite.binding as llvm

    cpu, features, avoids_avx = _settings()
    if features is None:
        features = "" if cpu == _GENERIC or cpu in _X86_LEVELS else _features_by_llvm()
    if avoids_avx and levels() != [_GENERIC]:
        features = f"{features},-avx".lstrip(",")  # Last, since many features imply it.
    return cpu or llvm.get_host_cpu_name(), features


def compiles_for(level: str) -> bool:
    """Whether the `chosen` CPU is known to have all of a level of x86-64."""
    cpu, features = chosen()
    return _implied(level) <= (_implied(cpu) | _listed(features, "+")) - _listed(features, "-")


@functools.cache
def host_label() -> str:
    """What tells one `chosen` CPU from another, as machines in a cluster share home folders."""
    return xxhash.xxh3_64_hexdigest(repr([_description(), _settings()]).encode())


@functools.cache
def fitting() -> list[str]:
    """The levels that this CPU can run and Numba's settings allow, best first."""
    usable, found = _allowed(_host_features()), list[str]()
    for level in levels():
        if not usable.issuperset(_X86_LEVELS.get(level, "").split()):
            break
        found.insert(0, level)
    return found


def _settings() -> tuple[str, str | None, bool]:
    avoids_avx = os.environ.get("NUMBA_ENABLE_AVX", "").strip() == "0"
    return os.environ.get("NUMBA_CPU_NAME", ""), os.environ.get("NUMBA_CPU_FEATURES"), avoids_avx


def _allowed(present: set[str]) -> set[str]:
    """As in Numba, the name of a model brings this machine's features unless some are listed."""
    cpu, features, avoids_avx = _settings()
    if cpu == _GENERIC or cpu in _X86_LEVELS or (cpu and features is not None):
        present = present & (_implied(cpu) | _listed(features or "", "+"))
    return present - _listed(features or "", "-") - ({"avx"} if avoids_avx else set())


def _implied(cpu: str) -> set[str]:
    names = list(_X86_LEVELS)
    included = names[: names.index(cpu) + 1] if cpu in names else []
    return {feature for level in included for feature in _X86_LEVELS[level].split()}


def _listed(features: str, sign: str) -> set[str]:
    return {feature[1:] for feature in features.split(",") if feature.startswith(sign)}


def _host_features() -> set[str]:
    described = _description()
    if "flags" not in described:
        return _listed(described.get("LLVM features", ""), "+")
    return {_LINUX_WORDS.get(flag, flag.replace("_", ".")) for flag in described["flags"].split()}


@functools.cache
def _description() -> dict[str, str]:
    """From Linux if possible, since loading LLVM is slow."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", "rb") as file:
        first_core = file.read(8192).decode("latin-1").partition("\n\n")[0]
        lines = [line for line in first_core.splitlines() if line.startswith(_CPU_FIELDS)]
        if lines:
            return {line.partition(":")[0].strip(): line.partition(":")[2] for line in lines}
    import llvmlite.binding as llvm

    return {"LLVM name": llvm.get_host_cpu_name(), "LLVM features": _features_by_llvm()}


def _features_by_llvm() -> str:
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system.
        return ""
