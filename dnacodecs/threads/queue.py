"""The ordered queue: tasks run side by side, and their results come in the order of adding."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from dnacodecs.threads.pool import Task

Item = TypeVar("Item")
Result = TypeVar("Result")
#: Starts `function(*arguments)` on some thread, as `Run.submit` does.
Submit = Callable[..., Task[Any]]
#: A task on no more text than this is done sooner than a thread is started or woken.
SMALL_TASK = 1 << 16


class OrderedQueue(Generic[Result]):
    """Holds up to `depth` tasks that together take up to `memory` bytes, and always one."""

    def __init__(self, submit: Submit, depth: int, memory: int = sys.maxsize) -> None:
        self._submit, self.depth, self._room = submit, depth, memory
        self._running: deque[tuple[Task[Result], int]] = deque()

    def __len__(self) -> int:
        return len(self._running)

    def add(
        self, task: Callable[..., Result], *arguments: Any, memory: int = 0, size: int = 0
    ) -> Iterator[Result]:
        """Start a task, and give the results that make room for it or are ready. Take them all.

        `size` is that of the text that it works on, if that is known.
        """
        running = self._running
        if 0 < size <= SMALL_TASK and not running:
            yield task(*arguments)
            return
        while running and (len(running) >= self.depth or memory > self._room):
            yield self.next()
        running.append((self._submit(task, *arguments), memory))
        self._room -= memory
        while running and running[0][0].done():
            yield self.next()

    def next(self) -> Result:
        """The oldest result, once it is ready."""
        task, memory = self._running.popleft()
        self._room += memory
        return task.result()

    def drain(self) -> Iterator[Result]:
        while self._running:
            yield self.next()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        for item in items:
            yield from self.add(task, item)
        yield from self.drain()
