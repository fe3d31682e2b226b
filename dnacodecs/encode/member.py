"""Writes one member's chunks in order, as its windows are coded."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.window import Window
from dnacodecs.files.local import Output
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.container.file_table import TableWriter
    from dnacodecs.encode.windows import NewWindow


_NO_BODY = np.empty(0, np.uint8)


class Member:
    """Nothing that it writes passes for an archive until `finish` has returned."""

    def __init__(self, output: Output, run: Run, parity: tuple[int, int] | None) -> None:
        self._parity = None
        if parity and parity[0]:
            from dnacodecs.container.parity import ParityWriter

            self._parity = ParityWriter(output.write, output.rereader(), *parity)
        self._write, self._index = (self._parity or output).write, chunks.Index()
        self._run, self._windows = run, run.window_queue()
        self._size = len(chunks.HEADER)
        #: Told of each window as it is written, with its body and its codec's bases.
        self.on_window: Callable[[Window, U8, U8 | None], None] | None = None
        #: The names of its files, in a collection.
        self.table: TableWriter | None = None
        # Written at once: a failed run must not leave earlier members looking like the whole.
        self._write(chunks.HEADER)

    def add_window(self, window: NewWindow) -> None:
        memory, is_search = window.memory(), window.reports and not window.scope
        self._windows.depth = self._run.windows_at_once(memory, window.is_parallel(), is_search)
        size = 0 if self._run.executor else sum(block.size for block in window.blocks)
        for coded in self._windows.add(_coded, window, memory=memory, size=size):
            self._write_window(*coded)

    def drain(self) -> None:
        """Wait for every window, and write it."""
        for coded in self._windows.drain():
            self._write_window(*coded)

    def finish(self, last: Iterable[tuple[Any, ...]] = ()) -> None:
        """`last` are the prefixes, and any bodies, of chunks to put before the index."""
        self.drain()
        if self.table:
            self._write_tables(self.table.at_end())
        for chunk in last:
            self.write_chunk(*chunk)
        self._write(self._index.ending())
        if self._parity:
            self._parity.finish()

    def _write_tables(self, prefixes: list[bytes]) -> None:
        for prefix in prefixes:
            self.write_chunk(prefix)

    def _write_window(self, prefix: bytes, body: U8, packed: U8 | None) -> None:
        if self.table:
            self._write_tables(self.table.before_window(self._next_window(prefix).size))
        if self.on_window:
            self.on_window(self._next_window(prefix), body, packed)
        self.write_chunk(prefix, body)

    def _next_window(self, prefix: bytes) -> Window:
        return Window(chunks.read_prefix(Cursor(prefix, "a new window").take, self._size))

    def write_chunk(self, prefix: bytes, body: U8 = _NO_BODY) -> None:
        self._write(prefix)
        self._write(body.data)
        self._index.add(len(prefix), len(body), prefix[-chunks.CHECK_SIZE :])
        self._size += len(prefix) + len(body)


def _coded(window: NewWindow) -> tuple[bytes, U8, U8 | None]:
    return *window.encode(), None if window.scope else window.packed()
