"""Lets a thread leave a long computation, since native code cannot be interrupted.

The computation runs on a thread of its own. If the caller leaves, that thread ends at its next
kernel call, and nobody waits for it.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_POLL_SECONDS = 0.05


class Stopped(Exception):
    """Unwinds a worker after the run has failed or been interrupted elsewhere."""


class Flag:
    is_set = False


class Worker(threading.Thread):
    """A thread that leaves an `interruptible` call once `stop` is set."""

    stop: Flag


class _Computation(threading.Thread):
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        super().__init__(name="dnz-long", daemon=True)
        self._call = [(function, arguments)]
        self.results: list[Any] = []
        self.errors: list[BaseException] = []
        self.unfinished = threading.Lock()
        self.unfinished.acquire()

    def run(self) -> None:
        function, arguments = self._call.pop()
        try:
            self.results.append(function(*arguments))
        except BaseException as error:
            self.errors.append(error)
        del function, arguments  # Their buffers should be free by the time that the caller wakes.
        self.unfinished.release()
        abandoned.discard(self)


#: The computations that still run, though their callers have left.
abandoned: set[threading.Thread] = set()


def end_if_abandoned() -> None:
    if threading.current_thread() in abandoned:
        raise Stopped


def interruptible(function: Callable[..., Result], *arguments: Any, is_long: bool = True) -> Result:
    """A call that Ctrl-C, or the end of the run, leaves at once if it `is_long`.

    That costs a thread, with a heap of its own. The function may outlast its caller, so it must
    change nothing that is used after a failure.
    """
    caller = threading.current_thread()
    # No thread starts while the interpreter exits, which is when forgotten files close.
    if not is_long or isinstance(caller, _Computation) or sys.is_finalizing():
        return function(*arguments)
    computation = _Computation(function, arguments)
    try:
        if not try_to_start(computation):
            return function(*arguments)
        while not computation.unfinished.acquire(timeout=_POLL_SECONDS):
            if isinstance(caller, Worker) and caller.stop.is_set:
                raise Stopped
    except BaseException:
        abandoned.add(computation)
        if computation.results or computation.errors or not computation.is_alive():
            abandoned.discard(computation)
        raise
    if computation.errors:
        raise computation.errors.pop()
    result: Result = computation.results.pop()
    return result


def try_to_start(thread: threading.Thread) -> bool:
    """False if the system has no more threads for us, as under `ulimit -u`."""
    try:
        thread.start()
    except RuntimeError as error:
        if "lock" not in str(error):
            return False
        # Ctrl-C in the wait for its start can make `threading` release a lock that it lacks.
        raise error.__context__ or error from None
    return True
