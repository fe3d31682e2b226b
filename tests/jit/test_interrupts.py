"""A long computation is left at once, and ends by itself."""

import contextlib
import itertools
import signal
import sys
import threading
import time

import numpy as np
import pytest

import dnacodecs
from dnacodecs.jit import calls, interrupts
from dnacodecs.jit.interrupts import Stopped, interruptible
from dnacodecs.kernels import zstd
from dnacodecs.kernels.buffers import _clear
from dnacodecs.threads.run import Run
from faults.processes import PATIENCE, python

pytestmark = pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")


class Stuck:
    """Stands for native code that does not return until the test is over."""

    def __init__(self):
        self.entered, self.released = threading.Event(), threading.Event()
        self.threads, self.has_returned = [], False

    def __call__(self):
        self.threads.append(threading.current_thread())
        self.entered.set()
        self.released.wait(60)
        self.has_returned = True

    def after_ctrl_c(self):
        if not self.entered.is_set():
            self.entered.set()
            self.interrupt_main()
        self()

    def interrupt_main(self):
        """Python misses a signal that comes just as a thread starts to wait, or in a finalizer."""
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def release(self):
        self.released.set()
        for thread in self.threads:
            thread.join(PATIENCE)


@pytest.fixture
def stuck():
    yield (made := Stuck())
    made.release()


def test_results_and_errors_come_back():
    assert interruptible(divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        interruptible(divmod, 7, 0)


def test_an_abandoned_call_ends_at_its_next_kernel(stuck):
    memory = np.ones(9, np.uint8)
    with Run(2) as run:
        task = run.submit(interruptible, lambda: (stuck(), _clear(memory)))
        assert stuck.entered.wait(PATIENCE)
    assert not stuck.has_returned
    with pytest.raises(Stopped):
        task.result()
    stuck.release()
    assert memory.all() and not interrupts.abandoned


def test_ctrl_c_in_a_map_does_not_wait_for_the_helpers(stuck):
    def work(_):
        if threading.current_thread() is threading.main_thread():
            assert stuck.entered.wait(PATIENCE)
            raise KeyboardInterrupt
        interruptible(stuck)

    with pytest.raises(KeyboardInterrupt), Run(2) as run:
        run.map(work, range(2))
    assert not stuck.has_returned


def reads_with_wordy_names():
    draw = np.random.default_rng(1)
    words = ["alpha", "beta", "gamma", "delta", "kinase", "putative", "protein"]
    return "".join(
        f"@{' '.join(draw.choice(words, 30))}\nACGTACGT\n+\nFFFFFFFF\n" for _ in range(900)
    ).encode()


def apart(function, *arguments):
    """In a process of its own, so that a stray Ctrl-C cannot reach pytest."""
    python("-c", f"import jit.test_interrupts as tests; tests.{function.__name__}{arguments!r}")


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("step", ["zstd", "names", "decoding"])
def test_ctrl_c_leaves_a_slow_step(step, threads):
    apart(leave_a_slow_step, step, threads)


def leave_a_slow_step(step, threads):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stuck, monkeypatch = Stuck(), pytest.MonkeyPatch()
    text, call = reads_with_wordy_names(), calls.Kernel.__call__
    blob = dnacodecs.compress(text, level=9)

    def call_or_stick(kernel, *arguments):
        if kernel.function.__name__ == "spell":
            stuck.after_ctrl_c()
        return call(kernel, *arguments)

    if step == "zstd":
        monkeypatch.setattr(zstd, "compress", lambda *_: stuck.after_ctrl_c() or b"")
    else:
        monkeypatch.setattr(calls.Kernel, "__call__", call_or_stick)
    with pytest.raises(KeyboardInterrupt):
        if step == "decoding":
            dnacodecs.decompress(blob, threads=threads)
        else:
            dnacodecs.compress(text, level=9, threads=threads)
    assert not stuck.has_returned
    assert threading.main_thread() not in stuck.threads
    monkeypatch.undo()
    assert dnacodecs.compress(text, level=9, threads=threads) == blob
    stuck.release()


def test_ctrl_c_at_any_point_leaves_threads_usable():
    apart(interrupt_everywhere)


def interrupt_everywhere():
    def job():
        with Run(2) as run:
            return run.submit(threading.get_ident).result(), interruptible(threading.get_ident)

    def interrupt(frame, event, argument):
        if event in ("call", "c_return") and next(events) == point:
            raise KeyboardInterrupt

    for point in itertools.count():
        events = itertools.count()
        with contextlib.suppress(KeyboardInterrupt):
            sys.setprofile(interrupt)
            job()
            sys.setprofile(None)
        assert threading.get_ident() not in job(), point
        if next(events) <= point:
            assert point > 50
            return
