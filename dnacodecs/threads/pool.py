"""A pool of threads whose tasks cost next to nothing.

Those of `concurrent.futures` wait on conditions that are written in Python, which holds the GIL
for about as long as all else that Python does for a block.
"""

from __future__ import annotations

import sys
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from dnacodecs.jit.interrupts import Flag, Stopped, Worker, try_to_start

Result = TypeVar("Result")


class Task(Generic[Result]):
    """A call that is made once, unless it is cancelled first."""

    __slots__ = ("_error", "_is_done", "_result", "_unclaimed", "_unfinished")
    _result: Result

    def __init__(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
        self._unclaimed = [(function, arguments)]  # Only one thread can pop it.
        self._error: BaseException | None = None
        self._is_done = False
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            function, arguments = self._unclaimed.pop()
        except IndexError:
            return
        try:
            self._result = function(*arguments)
        except BaseException as error:
            self._error = error
        del function, arguments  # Their buffers should be free by the time that anyone wakes.
        self._is_done, unfinished = True, self._unfinished
        del self  # An error holds this frame, and a cycle would keep all that the others hold.
        unfinished.release()

    def cancel(self) -> bool:
        """Say whether it was this that kept it from running."""
        try:
            self._unclaimed.pop()
        except IndexError:
            return False
        self._error, self._is_done = Stopped(), True
        self._unfinished.release()
        return True

    def done(self) -> bool:
        return self._is_done

    def wait(self) -> None:
        if not self._is_done:
            with self._unfinished:
                pass

    def result(self) -> Result:
        self.wait()
        if self._error is None:
            return self._result
        try:
            raise self._error
        finally:
            del self  # As in `run`.


def run_now(function: Callable[..., Result], *arguments: Any) -> Task[Result]:
    """A task that this thread has done. An error is raised at once."""
    task = Task(function, ())
    task._unclaimed.clear()
    task._result, task._is_done = function(*arguments), True
    return task


def _serve(tasks: SimpleQueue[Task[Any] | None], closed: Flag, load: list[None]) -> None:
    while (task := tasks.get()) is not None:
        if closed.is_set:
            task.cancel()
        task.run()
        del task
        load.pop()
    tasks.put(None)  # For the next thread: one whose start was interrupted is on no list.


def _dismiss(tasks: SimpleQueue[Task[Any] | None], threads: list[threading.Thread]) -> None:
    tasks.put(None)
    # The garbage collector may get here on a pool's thread, which the others may be waiting for.
    if not isinstance(threading.current_thread(), Worker):
        for thread in threads:
            thread.join()


class Pool:
    """Threads start as tasks come. With a size of 1 there are none, and `submit` does the work."""

    def __init__(self, size: int, name: str) -> None:
        self._size, self._name = size, name
        self._tasks: SimpleQueue[Task[Any] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        #: An item for each task that waits or runs: a count that any thread may change.
        self._load: list[None] = []
        self._closed, self._lock = Flag(), threading.RLock()
        self._dismiss: weakref.finalize[Any, Pool] | None = None

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        # Threads take no work while the interpreter exits, which is when forgotten files close.
        is_exiting = sys.is_finalizing() or (self._dismiss and not self._dismiss.alive)
        if self._size == 1 or (is_exiting and not self._closed.is_set):
            return run_now(function, *arguments)
        with self._lock:
            if self._closed.is_set:
                raise Stopped
            if len(self._threads) < min(len(self._load) + 1, self._size):
                self._start_thread()
            if self._threads:
                self._load.append(None)
                self._tasks.put(task := Task(function, arguments))
                return task
        return run_now(function, *arguments)

    def refuse_tasks(self) -> None:
        """Those that have not started are cancelled too."""
        with self._lock:
            self._closed.is_set = True

    def close(self) -> None:
        self.refuse_tasks()
        if self._dismiss:
            self._dismiss()

    def _start_thread(self) -> None:
        if not self._dismiss:  # At the interpreter's exit too, so no kernel outlives its buffers.
            self._dismiss = weakref.finalize(self, _dismiss, self._tasks, self._threads)
        name, arguments = (
            f"{self._name}_{len(self._threads)}",
            (self._tasks, self._closed, self._load),
        )
        thread = Worker(target=_serve, name=name, args=arguments, daemon=True)
        thread.stop = self._closed
        if try_to_start(thread):
            self._threads.append(thread)
        else:  # Those that there are do the work, or else the caller does.
            self._size = len(self._threads)
