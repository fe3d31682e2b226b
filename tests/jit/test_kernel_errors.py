"""A mistake in a kernel, or in a call of one, is named in a line."""

import inspect
import re
import sys
import tomllib

import numpy as np
import pytest

from dnacodecs.jit import diagnosis
from dnacodecs.kernels import I32, U8, KernelError, Struct, kernel, step
from dnacodecs.kernels.primitives import load
from samples import ROOT


class Pair(Struct):
    first: int
    second: int = 0


def undeclared(value):
    return value


@step
def inner(pair: Pair) -> int:
    return pair.third


@step
def outer(pair: Pair) -> int:
    return inner(pair) + 1


@kernel
def fails_two_steps_down(data: U8) -> int:
    return outer(Pair(1))


@kernel
def calls_python(data: U8) -> int:
    return undeclared(3)


@kernel
def allocates(data: U8) -> int:
    return len(np.zeros(4))


@kernel
def iterates(data: U8) -> int:
    for byte in data:
        return byte
    return 0


@kernel
def indexes_by_a_float(data: U8) -> int:
    return data[len(data) / 2]


@kernel
def misspells(data: U8) -> int:
    size = len(data)
    return sise + size  # noqa: F821


@kernel
def forgets_an_argument(data: U8) -> int:
    return outer()


@kernel
def forgets_a_field(data: U8) -> int:
    return Pair().second


@kernel
def loads_from_a_number(data: U8) -> int:
    return load(len(data), 0, 4)[0]


@kernel
def pick(values: I32, at: int) -> int:
    return values[at]


@pytest.mark.parametrize(
    ("broken", "source", "reason"),
    [
        (fails_two_steps_down, "return pair.third", "attribute 'third'"),
        (calls_python, "return undeclared(3)", "undeclared is not declared with @step"),
        (allocates, "return len(np.zeros(4))", "cannot allocate"),
        (iterates, "for byte in data:", "no iteration"),
        (indexes_by_a_float, "return data[len(data) / 2]", "(buffer(uint8), float64)"),
        (misspells, "return sise + size  # noqa: F821", "'sise' is not defined"),
        (forgets_an_argument, "return outer()", "outer cannot take ()"),
        (forgets_a_field, "return Pair().second", "Pair needs a value for first"),
        (loads_from_a_number, "return load(len(data), 0, 4)[0]", "load cannot take (int64,"),
    ],
)
def test_a_kernel_that_does_not_compile_says_where_and_why(broken, source, reason):
    lines = [line.strip() for line in inspect.getsource(sys.modules[__name__]).splitlines()]
    with pytest.raises(KernelError) as raised:
        broken(b"abcd")
    message = str(raised.value)
    assert f"{__file__}, line {lines.index(source) + 1}," in message
    assert reason in message.rpartition("`")[2]
    assert "\n" not in message and "Numba" not in message


def test_a_missing_or_unusable_annotation_is_named():
    def bare(data: U8, count) -> None: ...
    def listed(values: list) -> None: ...

    with pytest.raises(KernelError, match=r"count of .*bare must be annotated"):
        kernel(bare)
    with pytest.raises(KernelError, match=r"values of .*listed must be annotated"):
        kernel(listed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 2), np.int32), 0), "argument values of pick: .* found a 2-D array of int32"),
        ((np.zeros(4, np.int32)[::2], 0), "found a strided array of int32"),
        ((np.zeros(4, np.int64), 0), "of int32, found a flat array of int64"),
        (([1, 2], 0), "argument values of pick: .*list"),
        ((np.zeros(4, np.int32), 0.5), "argument at of pick: .*integer"),
        ((np.zeros(4, np.int32),), r"pick takes \(values, at\)"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(TypeError, match=message):
        pick(*arguments)


def never_compiled():
    def size(data: U8) -> int:
        return len(data)

    return kernel(size)


def test_a_numba_whose_private_names_have_moved_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dnacodecs.jit.compiler")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "numba.core.typing", None)
    with pytest.raises(KernelError, match=r"Numba [\d.]+ .*numba.core.typing.*install 'numba>="):
        never_compiled()(b"")


def test_a_numba_whose_private_calls_have_changed_is_named(monkeypatch):
    from numba.core import compiler

    from dnacodecs.jit.compiler import steps

    monkeypatch.setattr(steps, "_lowered", steps._lowered.__wrapped__)
    monkeypatch.setattr(compiler, "compile_extra", lambda typing, target: None)
    with pytest.raises(KernelError, match=r"Numba [\d.]+ .*TypeError.*private interface"):
        never_compiled()(b"")


def test_an_untried_numba_is_suspected(monkeypatch):
    monkeypatch.setattr(diagnosis, "_numba_version", lambda: "0.99.0")
    with pytest.raises(KernelError, match=r"Numba 0\.99\.0 may be the cause"):
        calls_python(b"")


def test_the_advice_is_the_declared_bound():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert re.search("'(.*)'", diagnosis._remedy())[1] in needed
