"""Runs Python and `dnz` as child processes."""

import ast
import os
import subprocess
import sys
import time
from pathlib import Path

TESTS = Path(__file__).parents[1]
DNZ = [sys.executable, "-m", "dnacodecs"]
#: Ends a hang. It allows for compiling on a busy machine.
PATIENCE = 500


def environment(**changes):
    """This process's, with the tests importable. None removes a variable."""
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    merged = os.environ | {"PYTHONPATH": path} | changes
    return {name: str(value) for name, value in merged.items() if value is not None}


def python(*words, **changes):
    """What a Python process prints. It must succeed."""
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(
        command, env=environment(**changes), capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stdout[-300:] + done.stderr
    return done.stdout


def fuzzed(module, *words):
    """The outcomes that a fuzzer counts, with every access of every kernel checked."""
    return ast.literal_eval(python("-m", module, *words, NUMBA_BOUNDSCHECK=1).splitlines()[-1])


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)
