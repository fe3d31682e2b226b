"""`dnz warmup` finds every kernel, and `--install` spares every user the compiling."""

import ast
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import dnacodecs
import dnacodecs_plugins
from dnacodecs.api import warmup
from dnacodecs.codecs import registry
from dnacodecs.jit import targets
from faults.processes import python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it relies on modes and users")

KERNELS = """
from dnacodecs.kernels import I32, Struct, kernel
from dnacodecs.kernels.primitives import load, total

class Scale(Struct):
    factor: int

@kernel
def squares(values: I32) -> int:
    return total(load(values, 0, 16) * load(values, 0, 16))

@kernel
def scaled(scale: Scale, value: int) -> int:
    return scale.factor * value
"""
INSTALL = """
import os, sys
from dnacodecs import cli
from dnacodecs.jit import keys
from dnacodecs.api import warmup
from small import squares
sys.prefix = {prefix!r}
os.umask(0o077)
warmup.find_kernels = lambda codecs: {{keys.entry_name(squares.function): squares.function}}
print(cli.main(["warmup", "--install"]))
"""
JOB = """
import os, sys, tempfile
import numpy as np
from dnacodecs.jit import cache, keys, native, targets
from dnacodecs.kernels.calls import bound
from small import Scale, scaled, squares
sys.prefix, tempfile.tempdir = {prefix!r}, os.devnull
taken, read = [], cache.read
cache.read = lambda *entry: (taken.append(entry[2]), read(*entry))[1]
keys._compiler_digest()  # Numba may be installed in a folder that others cannot open.
if os.geteuid() == 0:
    os.setgroups([]), os.setgid(54321), os.setuid(54321)
bound(scaled, Scale(2))
print(squares(np.arange(16, dtype=np.int32)), "numba" in sys.modules, taken[-1])
"""


class Image:
    """An environment that every user can read, with a copy of the package and one small kernel."""

    def __init__(self, prefix):
        self.prefix, self.kernels = prefix, prefix / "lib" / "dnacodecs-kernels"
        shutil.copytree(Path(dnacodecs.__file__).parent, prefix / "lib" / "dnacodecs")
        (prefix / "lib" / "small.py").write_text(KERNELS)
        for path in [prefix, *prefix.rglob("*")]:
            path.chmod(0o755 if path.is_dir() else 0o644)

    def run(self, program, **changes):
        path = os.pathsep.join(filter(None, [f"{self.prefix}/lib", os.environ.get("PYTHONPATH")]))
        unset = ["DNACODECS_CACHE", "XDG_CACHE_HOME", *targets.settings_for("")]
        settings = dict.fromkeys(unset) | {"HOME": os.devnull, "PYTHONPATH": path} | changes
        return python("-BP", "-c", program.format(prefix=str(self.prefix)), **settings)


@pytest.fixture(scope="module")
def image():
    with tempfile.TemporaryDirectory() as folder:
        image = Image(Path(folder))
        assert f"ready in {image.kernels}, for " in image.run(INSTALL)
        assert image.kernels.stat().st_mode & 0o777 == 0o755
        image.kernels.chmod(0o555)
        yield image
        image.kernels.chmod(0o755)


def test_each_level_is_installed(image):
    entries = {path.suffix[1:]: path.read_bytes()[16:] for path in image.kernels.iterdir()}
    assert sorted(entries) == targets.levels()
    assert len(set(entries.values())) == len(entries)


@pytest.mark.parametrize("cpu", [None, "skylake-avx512", "generic"])
def test_another_user_on_another_cpu_compiles_nothing(image, cpu):
    best = targets.levels()[0] if cpu == "generic" else targets.fitting()[0]
    assert image.run(JOB, NUMBA_CPU_NAME=cpu) == f"1240 False {best}\n"


def test_a_damaged_level_gives_way_to_the_next(image):
    if len(targets.fitting()) < 2:
        pytest.skip("one level fits this CPU")
    [entry] = image.kernels.glob(f"*.{targets.fitting()[0]}")
    code = entry.read_bytes()
    entry.write_bytes(code[:-1])
    try:
        assert image.run(JOB) == f"1240 False {targets.fitting()[1]}\n"
    finally:
        entry.write_bytes(code)


def test_an_installed_folder_that_anyone_can_write_to_is_not_run(image):
    look = (
        "import sys; from dnacodecs.jit import cache; sys.prefix = {prefix!r}; "
        f"print(len(list(cache.candidates({next(image.kernels.iterdir()).stem!r}))))"
    )
    assert int(image.run(look, TMPDIR=image.prefix)) == len(targets.fitting())
    image.kernels.chmod(0o777)
    try:
        assert int(image.run(look, TMPDIR=image.prefix)) == 0
    finally:
        image.kernels.chmod(0o555)


def test_an_environment_that_cannot_be_written_is_named(dnz, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(warmup, "find_kernels", lambda codecs: {})
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "file"))
    status, _, error = dnz("warmup", "--install")
    assert status == 1 and f"cannot install kernels in {tmp_path}" in error


def declared_kernels(package):
    root = Path(package.__file__).parent
    for path in root.rglob("*.py"):
        module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if "kernel" in map(ast.unparse, getattr(node, "decorator_list", [])):
                yield module.removesuffix(".__init__"), node.name


def test_every_kernel_of_the_core_and_the_plugins_is_found():
    found = warmup.find_kernels(
        filter(registry.installed().is_built_in, registry.installed().names())
    )
    declared = {*declared_kernels(dnacodecs), *declared_kernels(dnacodecs_plugins)}
    assert {(function.__module__, function.__name__) for function in found.values()} == declared


NAMES_TOGETHER = """
from dnacodecs.codecs import registry
from dnacodecs.api import warmup
print(*warmup.find_kernels(registry.installed().names()))
"""
NAMES_ALONE = """
import os, sys
from importlib import import_module
from dnacodecs.jit import keys
from dnacodecs.jit.language import KERNELS
for module in sys.argv[1:]:
    if not os.fork():
        import_module(module)
        print(*(keys.entry_name(kernel) for kernel in KERNELS), flush=True)
        os._exit(0)
    os.wait()
"""


def test_a_kernel_has_one_name_whatever_else_is_imported():
    found = warmup.find_kernels(registry.installed().names())
    modules = {function.__module__ for function in found.values()}
    # Not this process's names: other tests patch constants, which are part of a name.
    together = python("-c", NAMES_TOGETHER).split()
    assert set(python("-c", NAMES_ALONE, *modules).split()) == set(together)
