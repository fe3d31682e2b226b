"""The threads of one run: a pool for short tasks, and lanes in which whole windows are coded."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, TypeVar

from dnacodecs.jit.interrupts import Stopped
from dnacodecs.kernels.buffers import recycling
from dnacodecs.threads.pool import Pool, Task
from dnacodecs.threads.queue import OrderedQueue
from dnacodecs.threads.resources import available_cpus, memory_budget, thread_count

if TYPE_CHECKING:
    from concurrent.futures import Executor

Item = TypeVar("Item")
Result = TypeVar("Result")
#: Told how many more bytes of the original text are done.
Progress = Callable[[int], object]

_SMALL_BLOCK = 1 << 22
#: Its text, its streams, and the models of its qualities.
_MEMORY_PER_BLOCK_BYTE = 6
#: What a thread takes, beside its windows: blocks in flight, its scratch and its heap.
_WORKING_MEMORY = 48 << 20
_EXECUTOR_WINDOWS = 16
#: Even a parallel codec has steps that run in order, so a window keeps only so many threads busy:
#: one for each this much of its memory, and at least four.
_MEMORY_PER_THREAD = 1 << 24
_SMALL_WINDOW = 4 * _MEMORY_PER_THREAD
#: The search for one window's repeats keeps no more than this many busy.
_THREADS_PER_SEARCH = 8


class Run:
    """Shared by everything that works on one archive. Leaving its `with` block stops them all.

    With an executor, the codec runs there, and `threads` is how many windows are in flight.
    """

    def __init__(
        self,
        threads: int | None = None,
        memory: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.memory = memory_budget(memory)
        affordable = max(self.memory // _WORKING_MEMORY, 2)
        self.threads = self.lanes = min(thread_count(threads), affordable)
        if executor is not None:
            self.lanes = thread_count(threads or _EXECUTOR_WINDOWS)
            self.threads = min(self.lanes, available_cpus(), affordable)
        self.executor = executor
        self._progress, self._progress_lock = progress, threading.Lock()
        self._pool, self._lanes = Pool(self.threads, "dnz"), Pool(self.lanes, "dnz-window")
        self.submit = self._pool.submit
        #: An item for each window that a lane is coding: a count that any thread may change.
        self.busy_lanes: list[None] = []
        self._stopped = False
        self._recycling: object = recycling(self.threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._stop()
        self._lanes.close()
        self._pool.close()

    def _stop(self) -> None:
        self._stopped, self._recycling = True, None
        self._pool.refuse_tasks()
        self._lanes.refuse_tasks()

    def check(self) -> None:
        if self._stopped:
            raise Stopped

    def report(self, size: int) -> None:
        if self._progress is not None and size:
            with self._progress_lock:
                self._progress(size)

    def blocks_at_once(self, size: int, most: int) -> int:
        """Up to `most`. The large blocks of the high levels answer to the budget of memory."""
        if size <= _SMALL_BLOCK:
            return most
        return min(most, self.memory // (_MEMORY_PER_BLOCK_BYTE * size))

    def queue(self, spare: int = 1) -> OrderedQueue[Any]:
        """For short tasks. The spare ones keep the threads busy while a result is being used."""
        return OrderedQueue(self.submit, self.threads + spare, self.memory)

    def window_queue(self) -> OrderedQueue[Any]:
        """For tasks that wait on short ones. Its depth may follow `windows_at_once`."""
        return OrderedQueue(self.submit_window, self.lanes, self.memory)

    def submit_window(self, task: Callable[..., Result], *arguments: Any) -> Task[Result]:
        return self._lanes.submit(_in_lane, self.busy_lanes, task, arguments)

    def windows_at_once(self, memory: int, is_parallel: bool, is_search: bool = False) -> int:
        """How many windows that each take this much memory keep the threads busy."""
        if not is_parallel or self.executor is not None:
            return self.lanes
        lanes = 1 + self.threads * _MEMORY_PER_THREAD // max(memory, _SMALL_WINDOW)
        # One more fills the gaps in the others' work.
        if memory <= _SMALL_WINDOW:
            return min(max(lanes, 2), self.threads)
        if is_search:
            return min(max(lanes, 2 + (self.threads - 1) // _THREADS_PER_SEARCH), self.threads)
        return lanes

    def call_executor(self, task: Callable[..., Result], *arguments: Any) -> Result:
        assert self.executor is not None
        from concurrent.futures import wait

        from dnacodecs.threads.executors import submit_afresh

        future = submit_afresh(self.executor, task, *arguments)
        try:
            while not wait([future], timeout=0.2).done:
                self.check()
            return future.result()
        finally:
            future.cancel()

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
    ) -> list[Result]:
        """The calling thread works too, so a busy pool delays nothing."""
        waiting = deque(enumerate(items))
        results: list[Any] = [None] * len(waiting)

        def work() -> None:
            try:
                while True:
                    self.check()
                    try:
                        position, item = waiting.popleft()
                    except IndexError:
                        return
                    results[position] = function(item)
            finally:
                waiting.clear()

        helpers = [self.submit(work) for _ in range(min(threads or self.threads, len(waiting)) - 1)]
        try:
            work()
        except (KeyboardInterrupt, SystemExit):
            self._stop()  # Or the helpers would finish their items, however long.
            raise
        finally:
            helpers = [helper for helper in helpers if not helper.cancel()]
            for helper in helpers:
                helper.wait()
        for helper in helpers:
            helper.result()
        return results


def _in_lane(busy_lanes: list[None], task: Callable[..., Result], arguments: Any) -> Result:
    busy_lanes.append(None)
    try:
        return task(*arguments)
    finally:
        busy_lanes.pop()
