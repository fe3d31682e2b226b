"""Writes one member's chunks in order, as its windows are coded."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.window import Window
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.container.file_table import TableWriter


class MadeChunk(NamedTuple):
    prefix: bytes
    body: U8
    #: The bases that a window's codec was given.
    packed: U8 | None = None


class Member:
    """Nothing that it writes passes for an archive until `finish` has returned."""

    def __init__(self, write: Callable[[Any], object], run: Run) -> None:
        self._write, self._index = write, chunks.Index()
        self._run, self._windows = run, run.window_queue()
        self._size = len(chunks.HEADER)
        #: Told of each window once it is written, and of its offset in the member.
        self.on_window: Callable[[MadeChunk, int], None] = lambda chunk, offset: None
        #: The names of its files, in a collection.
        self.table: TableWriter | None = None
        # Written at once: a failed run must not leave earlier members looking like the whole.
        write(chunks.HEADER)

    def add_window(
        self, task: Callable[[], MadeChunk], memory: int, is_parallel: bool, is_search: bool = False
    ) -> None:
        self._windows.depth = self._run.windows_at_once(memory, is_parallel, is_search)
        for chunk in self._windows.add(task, memory=memory):
            self._write_window(chunk)

    def drain(self) -> None:
        """Wait for every window, and write it."""
        for chunk in self._windows.drain():
            self._write_window(chunk)

    def finish(self) -> None:
        self.drain()
        if self.table:
            self._write_tables(self.table.at_end())
        self._write(self._index.ending())

    def _write_tables(self, prefixes: list[bytes]) -> None:
        for prefix in prefixes:
            self._write_chunk(MadeChunk(prefix, np.empty(0, np.uint8)))

    def _write_window(self, chunk: MadeChunk) -> None:
        if self.table:
            window = Window(chunks.read_prefix(Cursor(chunk.prefix, "a new window").take, 0))
            self._write_tables(self.table.before_window(window.size))
        offset = self._size
        self._write_chunk(chunk)
        self.on_window(chunk, offset)

    def _write_chunk(self, chunk: MadeChunk) -> None:
        self._write(chunk.prefix)
        self._write(chunk.body.data)
        self._index.add(len(chunk.prefix), len(chunk.body), chunk.prefix[-chunks.CHECK_SIZE :])
        self._size += len(chunk.prefix) + len(chunk.body)
