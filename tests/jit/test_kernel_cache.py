"""Kernels run, and are never stale, whatever the state of their cache."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dnacodecs
from faults.processes import PATIENCE, environment, python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it relies on modes and users")

STEPS = """
from dnacodecs.kernels import step

@step
def scaled(value: int) -> int:
    return 2 * value
"""
KERNEL = """
import numpy as np
import constants
from dnacodecs.kernels import U8, Struct, kernel  # Struct brings the package into the key.
from steps import scaled

TABLE = np.arange(256, dtype=np.int32) * 3

@kernel
def total(data: U8) -> int:
    result = constants.START
    for at in range(len(data)):
        result += scaled(TABLE[data[at]])
    return result
"""
PROGRAM = """
import sys
from dnacodecs.jit import elf
from dnacodecs.jit import native
from summing import total
{}
result = total(bytes([1, 2, 4]))
loaded = [name for name in ("numba", "llvmlite") if name in sys.modules]
print(result, "compiled" if native.compiled_count() else loaded[0] if loaded else "direct")
"""
CACHED = "direct" if (sys.platform, platform.machine()) == ("linux", "x86_64") else "llvmlite"


class Project:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.settings = {
            "PYTHONPATH": folder,
            "DNACODECS_CACHE": self.cache,
            "PYTHONDONTWRITEBYTECODE": 1,
        }

    def run(self, before="", **changes):
        return python("-c", PROGRAM.format(before), **self.settings | changes).strip()

    def edit(self, name, old, new):
        path = self.folder / name
        path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A project after several first runs at once, and what each printed."""
    project = Project(tmp_path_factory.mktemp("raced"))
    for name, source in {"steps": STEPS, "summing": KERNEL, "constants": "START = 0"}.items():
        (project.folder / f"{name}.py").write_text(source)
    command, env = [sys.executable, "-c", PROGRAM.format("")], environment(**project.settings)
    runs = [subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    return project, [run.communicate(timeout=PATIENCE)[0] for run in runs]


@pytest.fixture
def project(raced, tmp_path):
    """A project whose cache is full."""
    return Project(Path(shutil.copytree(raced[0].folder, tmp_path / "project")))


def test_several_first_runs_at_once(raced, project):
    assert [printed.split()[0] for printed in raced[1]] == ["42"] * 3
    assert len(os.listdir(project.cache)) == 1
    assert project.run() == f"42 {CACHED}"


def test_llvm_links_what_the_direct_linker_cannot(project):
    assert project.run("elf.link = None") == "42 llvmlite"


def test_plain_numba_with_the_cache_off(project, monkeypatch):
    monkeypatch.chdir(project.cache)
    assert project.run(DNACODECS_CACHE="off", XDG_CACHE_HOME=project.cache) == "42 compiled"
    assert len(os.listdir(project.cache)) == 1


def test_a_corrupt_entry_is_replaced(project):
    [entry] = project.cache.iterdir()
    code = entry.read_bytes()
    entry.write_bytes(code[:100] + bytes(byte ^ 0xFF for byte in code[100:120]) + code[120:])
    assert project.run() == "42 compiled"
    assert project.run() == f"42 {CACHED}"


def test_no_cut_or_changed_entry_is_read(tmp_path):
    from dnacodecs.jit import cache

    cache.write(tmp_path, "entry", "cpu", b"machine code")
    stored = (tmp_path / "entry.cpu").read_bytes()
    assert cache.read(tmp_path, "entry", "cpu") == b"machine code"
    for at in range(len(stored)):
        for damaged in (stored[:at], stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]):
            (tmp_path / "entry.cpu").write_bytes(damaged)
            assert cache.read(tmp_path, "entry", "cpu") is None
    for name, target in [("other", "cpu"), ("entry", "newer-cpu")]:
        (tmp_path / f"{name}.{target}").write_bytes(stored)
        assert cache.read(tmp_path, name, target) is None


@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [("steps.py", "2 *", "3 *", 63), ("constants.py", "0", "1", 43)],
)
def test_an_edit_in_another_file_is_noticed(project, name, old, new, result):
    project.edit(name, old, new)
    assert project.run() == f"{result} compiled"


def test_an_upgrade_under_a_running_program_does_not_poison_the_cache(project):
    path = project.folder / "steps.py"
    upgrade = f"open({str(path)!r}, 'w').write({STEPS.replace('2 *', '3 *')!r})"
    assert project.run(upgrade) == "42 compiled"
    assert project.run() == "63 compiled"


def test_a_folder_that_others_can_write_to_is_not_run(project, tmp_path):
    project.cache.chmod(0o777)
    assert project.run(TMPDIR=tmp_path) == "42 compiled"


def test_a_read_only_install_with_no_home(project, tmp_path):
    install = project.folder / "install"
    shutil.copytree(Path(dnacodecs.__file__).parent, install / "dnacodecs")
    before = {path: path.stat().st_mtime_ns for path in project.folder.rglob("*")}
    homeless = {
        # Nothing can be made under a file, even by root.
        "HOME": project.folder / "steps.py",
        "PYTHONPATH": f"{install}{os.pathsep}{project.folder}",
        "PYTHONSAFEPATH": 1,
        **dict.fromkeys(["DNACODECS_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA"]),
    }
    is_the_copy = f"assert native.__file__.startswith({str(install)!r})"
    no_temporary_folder = "; import tempfile; tempfile.tempdir = '/dev/null'"
    folders = [path for path in before if path.is_dir()]
    try:
        for folder in folders:
            folder.chmod(0o500)
        assert project.run(is_the_copy, TMPDIR=tmp_path, **homeless) == "42 compiled"
        assert project.run(is_the_copy, TMPDIR=tmp_path, **homeless) == f"42 {CACHED}"
        assert project.run(is_the_copy + no_temporary_folder, **homeless) == "42 compiled"
    finally:
        for folder in folders:
            folder.chmod(0o700)
    assert {path: path.stat().st_mtime_ns for path in project.folder.rglob("*")} == before
