"""A child that is forked during another thread's first use of something can use it too."""

import os

import pytest

import dnacodecs
from faults.processes import python

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# The thread is held in the step until the fork has begun. A child that hangs dies of the alarm.
PROGRAM = """
import os, signal, sys, threading, time
import dnacodecs

path, reached, parent = sys.argv[1], threading.Event(), os.getpid()
{setup}

def pause(frame, event, argument):
    place = frame.f_globals.get("__name__"), frame.f_code.co_name
    if place == {place!r} and not reached.is_set():
        reached.set()
        time.sleep(0.3)

def first_use():
    sys.setprofile(pause)
    return {use}

thread = threading.Thread(target=first_use)
thread.start()
while not reached.wait(0.01):
    assert thread.is_alive() or reached.is_set()
if not (child := os.fork()):
    signal.alarm(120)
    os._exit(b"ACGT" not in {use})
thread.join()
print(os.waitpid(child, 0)[1])
"""
OPENED = "archive = dnacodecs.Archive(path)"
FETCH = "archive.fetch('s', 0, 99).encode()"
STEPS = {
    "a public name": (
        "",
        "dnacodecs.open(path).read()",
        ("dnacodecs.api.archive_file", "<module>"),
    ),
    "another's module": ("", "dnacodecs.open(path).read()", ("numpy", "<module>")),
    "a reader's module": (OPENED, FETCH, ("dnacodecs.decode.direct.handles", "<module>")),
    "a kernel": (OPENED, FETCH, ("dnacodecs.jit.objects", "link")),
    "a remembered attribute": (
        OPENED,
        "archive.fetch('s').encode()",
        ("dnacodecs.decode.direct.handles", "_table_key"),
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_fork_in_the_middle_of(step, tmp_path):
    path, (setup, use, place) = tmp_path / "x.dnz", STEPS[step]
    path.write_bytes(dnacodecs.compress(b">s\n" + b"ACGTTGCAAC" * 500_000 + b"\n"))
    assert python("-c", PROGRAM.format(setup=setup, use=use, place=place), path) == "0\n"
