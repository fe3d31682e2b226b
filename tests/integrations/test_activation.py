"""What `import dnacodecs` and `dnz hook` switch on, each in a process of its own."""

import os
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from integrations.twins import store

HEAVY = "{'numpy', 'numba', 'Bio', 'pysam', 'fsspec', 'typing'}"
USE = """
print(next(parse("x.fa.dnz")).seq, next(parse("x.fa.dnz", "fasta")).seq)
print(FastaFile("x.fa.dnz").fetch("a"), len(Bio.SeqIO.index("x.fa.dnz")))
"""
LIBRARIES = "from Bio.SeqIO import parse; from pysam import FastaFile; import Bio, pysam"


@pytest.fixture(autouse=True)
def sample(tmp_path, monkeypatch):
    pytest.importorskip("pysam")
    monkeypatch.chdir(tmp_path)
    store(tmp_path, b">a\nACGT\n")


def python(*words, executable=sys.executable, **environment):
    done = subprocess.run(
        [executable, *words], capture_output=True, text=True, env=os.environ | environment
    )
    return done.stdout + done.stderr


def test_importing_the_package_imports_nothing_heavy():
    code = "import sys; had = set(sys.modules); import dnacodecs; "
    assert python("-c", code + f"print({HEAVY} & set(sys.modules) - had)") == "set()\n"


@pytest.mark.parametrize("imports", [f"import dnacodecs; {LIBRARIES}", f"{LIBRARIES}, dnacodecs"])
def test_either_order_of_imports(imports):
    loaders = "print(type(Bio.SeqIO.__loader__).__name__, type(pysam.__spec__.loader).__name__)"
    printed = python("-c", imports + USE + loaders)
    assert printed == "ACGT ACGT\nACGT 1\nSourceFileLoader SourceFileLoader\n"


def test_the_adapters_can_be_switched_off():
    code = f"import dnacodecs; {LIBRARIES}; print(pysam.FastaFile.__module__)" + USE
    printed = python("-c", code, DNACODECS_ADAPTERS="off")
    assert printed.startswith("pysam.libcfaidx\n") and "missing 1 required" in printed


def test_a_library_that_cannot_be_adapted_still_imports():
    Path("Bio").mkdir()
    Path("Bio/__init__.py").touch()
    Path("Bio/SeqIO.py").write_text("def parse(source, *, kind): print('theirs')")
    printed = python("-c", "import dnacodecs, Bio.SeqIO; Bio.SeqIO.parse(1, kind=2)")
    assert printed.startswith("theirs\n") and "dnacodecs.open()" in printed


def test_the_hook_spares_the_import_until_it_is_removed(tmp_path):
    venv.create("env", symlinks=True)
    [packages] = Path("env").glob("lib/*/site-packages")
    outer = packages / "outer.pth"
    outer.write_text(
        "".join(f"import site; site.addsitedir({p!r})\n" for p in site.getsitepackages())
    )

    def inside(*words):
        return python(*words, executable=str(tmp_path / "env/bin/python"))

    is_loaded = ("-c", "import sys; print('dnacodecs' in sys.modules)")
    if inside(*is_loaded) != "False\n":
        pytest.skip("the hook is installed in the environment that runs the tests")
    assert "is not installed" in inside("-m", "dnacodecs", "hook", "status")
    assert "is installed" in inside("-m", "dnacodecs", "hook", "install")
    assert inside("-c", LIBRARIES + USE) == "ACGT ACGT\nACGT 1\n"
    hidden = outer.rename(packages / "hidden")
    assert inside(*is_loaded) == "False\n"  # With the package gone, the hook says nothing.
    hidden.rename(outer)
    assert "is not installed" in inside("-m", "dnacodecs", "hook", "uninstall")
    assert [path for path in packages.rglob("*") if path.is_file()] == [outer]
