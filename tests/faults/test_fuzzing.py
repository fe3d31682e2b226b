"""Short runs of fuzz.py, with every access of every kernel checked."""

import functools
import signal
import subprocess
import sys

import pytest

from faults.processes import environment, fuzzed

TRAP = """
import numpy as np, resource
from dnacodecs.kernels import packing
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
packing.append_packed(np.zeros(999, np.uint8)[:99], 0, np.zeros(999, np.uint8), 999)
"""

fuzz = functools.partial(fuzzed, "faults.fuzz")


# One test, so that no two workers compile the same kernels.
def test_nothing_crashes_or_gives_a_wrong_byte():
    assert fuzz("texts", 80, "twobit", "repeat")["regions"] > 200
    archives = fuzz("archives", 25, "twobit", "repeat")
    assert archives["refused"] > 300 and archives["reads of forged archives"] > 300
    linked = fuzz("links", 15)
    assert linked["regions"] > 100 and linked["refused"] > 100
    assert fuzz("collections", 4)["files"] > 10
    reads = fuzz("reads", 12)
    assert min(reads["mate blocks"], reads["trimmed"], reads["refused"]) > 5
    framed = fuzz("codecs", 30, "twobit", "repeat")
    assert min(framed["refused"], framed["decoded"], framed["regions"]) > 30
    assert fuzz("codecs", 50)["refused"] > 500


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
def test_a_bad_access_would_be_noticed():
    done = subprocess.run([sys.executable, "-c", TRAP], env=environment(NUMBA_BOUNDSCHECK=1))
    assert -done.returncode in (signal.SIGILL, signal.SIGTRAP)
