"""Code is made for the CPU and the system that will run it, or refused in words."""

import functools
import platform
import re
import sys

import llvmlite.binding as llvm
import pytest

from dnacodecs.jit import objects, targets
from faults.processes import python

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="its levels are x86-64's")

IR = """
define i64 @add(ptr %at) {
  %lanes = load <8 x i32>, ptr %at, align 1
  %twice = mul <8 x i32> %lanes, %lanes
  store <8 x i32> %twice, ptr %at, align 1
  ret i64 0
}
"""
NEHALEM = "fpu sse2 pni ssse3 cx16 sse4_1 sse4_2 popcnt lahf_lm"
HASWELL = f"{NEHALEM} avx avx2 bmi1 bmi2 f16c fma abm movbe xsave"
SKYLAKE = f"{HASWELL} avx512f avx512bw avx512cd avx512dq avx512vl"


@pytest.fixture
def settings(monkeypatch):
    def set_only(**values):
        for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"):
            monkeypatch.delenv(f"NUMBA_{name}", raising=False)
        for name, value in values.items():
            monkeypatch.setenv(f"NUMBA_{name}", value)

    return set_only


@pytest.mark.parametrize(
    ("flags", "given", "best"),
    [
        ("fpu sse2 pni", {}, "x86-64"),
        (NEHALEM, {}, "x86-64-v2"),
        (HASWELL, {}, "x86-64-v3"),
        (HASWELL.replace("movbe", ""), {}, "x86-64-v2"),
        (f"{HASWELL} avx512f avx512cd", {}, "x86-64-v3"),
        (SKYLAKE, {}, "x86-64-v4"),
        (SKYLAKE, {"ENABLE_AVX": "0"}, "x86-64-v2"),
        (SKYLAKE, {"CPU_NAME": "generic"}, "x86-64"),
        (SKYLAKE, {"CPU_NAME": "x86-64-v3"}, "x86-64-v3"),
        (SKYLAKE, {"CPU_FEATURES": "-avx512f"}, "x86-64-v3"),
        (SKYLAKE, {"CPU_NAME": "nehalem", "CPU_FEATURES": ""}, "x86-64"),
        (HASWELL, {"CPU_NAME": "znver4"}, "x86-64-v3"),
        (NEHALEM, {"CPU_NAME": "x86-64-v4"}, "x86-64-v2"),
    ],
)
def test_the_best_level_that_fits(settings, monkeypatch, flags, given, best):
    settings(**given)
    monkeypatch.setattr(targets, "_description", lambda: {"flags": flags})
    levels = targets.levels()
    assert targets.fitting.__wrapped__() == levels[levels.index(best) :: -1]


def test_linux_and_llvm_agree_on_this_cpu(monkeypatch):
    by_linux = targets.fitting.__wrapped__()
    features = {"LLVM features": llvm.get_host_cpu_features().flatten()}
    monkeypatch.setattr(targets, "_description", lambda: features)
    assert targets.fitting.__wrapped__() == by_linux


@pytest.mark.parametrize("cpu", [{}, {"CPU_NAME": "haswell", "CPU_FEATURES": "+avx2,+fma"}])
def test_avx_can_be_switched_off(settings, cpu):
    def uses_avx(**given):
        settings(**given)
        assembly = objects._target_machine().emit_assembly(llvm.parse_assembly(IR))
        return bool(
            re.search(r"^\s+v\w+\s", assembly, re.MULTILINE)
        ), targets.host_label.__wrapped__()

    (before, label), (after, other_label) = uses_avx(**cpu), uses_avx(**cpu, ENABLE_AVX="0")
    assert before == bool(cpu or llvm.get_host_cpu_features()["avx"])
    assert not after and label != other_label


def test_windows_gets_an_object_that_llvm_can_link(monkeypatch):
    monkeypatch.setattr(llvm, "get_process_triple", lambda: "x86_64-pc-windows-msvc")
    monkeypatch.setattr(objects, "_engine", functools.cache(objects._engine.__wrapped__))
    code = objects.emit(IR, "add", "add_on_windows")
    assert code.startswith(b"\x7fELF")
    assert objects._link_with_llvm(code, "add_on_windows")


def test_llvm_is_never_given_coff():
    objects._target_machine()
    machine = llvm.Target.from_triple("x86_64-pc-windows-msvc").create_target_machine(
        codemodel="small"
    )
    with pytest.raises(NotImplementedError):
        objects.link(bytes(machine.emit_object(llvm.parse_assembly(IR))), "add")


DENIED = """
import ctypes
import dnacodecs
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if ctypes.CDLL(None).prctl(PR_SET_MDWE, *map(ctypes.c_ulong, (REFUSE_EXEC_GAIN, 0, 0, 0))):
    print("unsupported")
else:
    try:
        dnacodecs.compress(b">a\\nACGT\\n")
    except dnacodecs.DnzError as error:
        print(type(error).__name__, error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it uses a policy of Linux")
def test_where_executable_memory_is_denied():
    printed = python("-c", DENIED)
    if printed == "unsupported\n":
        pytest.skip("this kernel cannot deny executable memory")
    assert printed.startswith("KernelError this process may not make memory executable")


LOOKING_UP = """
import numpy as np
from dnacodecs.jit.primitives import look_up
from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.primitives import load, store

@kernel
def translate(table: U8, indexes: U8, out: U8) -> None:
    store(out, 0, look_up(load(table, 0, 16), load(indexes, 0, 16)))
    store(out, 16, look_up(load(table, 0, 16), load(indexes, 16, 32)))
    store(out, 48, look_up(load(table, 0, 16), load(indexes, 48, 64)))

table, indexes = np.random.default_rng(0).integers(0, 256, (2, 112), np.uint8)
translate(table, indexes & 15, out := np.zeros(112, np.uint8))
print((out == table[indexes & 15]).all())
"""


@pytest.mark.parametrize("level", targets.fitting()[-3:])
def test_each_level_has_its_way_to_look_up(settings, tmp_path, monkeypatch, level):
    settings(CPU_NAME=level, CPU_FEATURES="")
    monkeypatch.setenv("DNACODECS_CACHE", str(tmp_path))
    (tmp_path / "looking.py").write_text(LOOKING_UP)
    assert python(str(tmp_path / "looking.py")) == "True\n"


FAR_APART = """
import ctypes, mmap
import llvmlite.binding as llvm
from dnacodecs.jit import objects

code = objects.emit('''
@table = constant [2 x i64] [i64 40, i64 42]
declare ptr @memset(ptr, i32, i64) nobuiltin
define i64 @get(i64 %at) {
  %unused = alloca i64
  call ptr @memset(ptr %unused, i32 0, i64 %at)
  %place = getelementptr [2 x i64], ptr @table, i64 0, i64 %at
  %value = load i64, ptr %place
  ret i64 %value
}''', "get", "get")
objects._engine()
c, size = ctypes.CDLL(None), ctypes.c_size_t
c.mmap.restype = size
flags, page = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, mmap.PAGESIZE
wall = c.mmap(None, size(8 << 30), 0, flags, -1, size(0))
while c.mmap(None, size(page), 0, flags, -1, size(0)) > wall:
    pass
for hole in 1, 1 << 19, 3 << 19:  # The first sections that are mapped alone land in these.
    c.munmap(size(wall + hole * 4096), size(page))
print(ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(objects._link_with_llvm(code, "get"))(1))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it counts on where Linux maps memory")
def test_llvm_keeps_code_near_its_constants():
    assert python("-c", FAR_APART) == "42\n"
