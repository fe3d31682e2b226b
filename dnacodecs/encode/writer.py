"""Writes one member of an archive: text to blocks, blocks to windows, windows to chunks."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import IO, Any, Protocol

from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import SLACK, BlockText
from dnacodecs.decode import parallel_reads
from dnacodecs.encode.member import Member
from dnacodecs.files.sources import read_some, regular_file
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.mates import MateFinder
from dnacodecs.threads.pool import Task
from dnacodecs.threads.queue import OrderedQueue
from dnacodecs.threads.run import Run

_LEAST_READ_AHEAD = 1 << 16


class Windows(Protocol):
    """Turns blocks into a member's windows."""

    def prepare(self, text: BlockText) -> Any:
        """Do what needs no other block. Any thread may call this."""

    def add(self, prepared: Any, /) -> None:
        """Take the next block."""

    def finish(self) -> None:
        """Hand the member the last window."""


def cutter_for(method: Method, mates: MateFinder | None = None) -> Cutter:
    cutter = Cutter(method.codec().window, method.level)
    cutter.mates = mates
    return cutter


class Writer:
    """Nothing that it writes passes for an archive until `finish` has returned."""

    def __init__(
        self,
        member: Member,
        windows: Windows,
        method: Method,
        run: Run,
        mates: MateFinder | None = None,
    ) -> None:
        self.member, self._windows, self._run = member, windows, run
        self.new_cutter = functools.partial(cutter_for, method)
        self.mates, self._cutter = mates, cutter_for(method, mates)
        #: Blocks of reads with lower numbers are with their windows.
        self._added = 0
        self._prepared = OrderedQueue[Any](self._start, run.threads)

    def write(self, data: memoryview, cutter: Cutter | None = None) -> None:
        cutter = cutter or self._cutter
        while len(data):
            space = cutter.space()
            size = min(len(space), len(data))
            space[:size], data = data[:size], data[size:]
            self.add_pieces(cutter.fill(size))

    def copy_from(self, file: IO[bytes]) -> None:
        while size := read_some(file, self._cutter.space()):
            self.add_pieces(self._cutter.fill(size))
            block = (
                self._cutter.settled_size()
                if self._run.threads >= parallel_reads.LEAST_THREADS
                else 0
            )
            if block >= _LEAST_READ_AHEAD and (plain := regular_file(file)):
                self._copy_ahead(plain, block)

    def _copy_ahead(self, file: IO[bytes], size: int) -> None:
        margin = size // 8  # For what the last block left over.
        with contextlib.closing(
            parallel_reads.read_ahead(file, self._run, size, margin)
        ) as buffers:
            for buffer in buffers:
                if self._cutter.can_adopt(margin):
                    self.add_pieces(self._cutter.adopt(buffer, margin))
                else:
                    self.write(buffer[margin:-SLACK].data)

    def finish(self, last: Iterable[tuple[Any, ...]] = ()) -> None:
        self.add_pieces(self._cutter.finish())
        self.drain()
        self._windows.finish()
        self.member.finish(last)

    def drain(self) -> None:
        """Wait until every block that has been cut is with its windows."""
        for prepared in self._prepared.drain():
            self._windows.add(prepared)

    def add_pieces(self, texts: Iterable[BlockText]) -> None:
        run, queue = self._run, self._prepared
        for text in texts:
            if text.mate and text.mate >= self._added:
                self.drain()
                self._added = text.number
            most = run.lanes if self._is_remote(text) else run.threads
            queue.depth = run.blocks_at_once(text.size, most) + 1
            for prepared in queue.add(self._windows.prepare, text, size=text.size):
                self._windows.add(prepared)

    def _is_remote(self, text: BlockText) -> bool:
        return self._run.executor is not None and text.format.has_reads

    def _start(self, prepare: Callable[[BlockText], Any], text: BlockText) -> Task[Any]:
        """A lane that waits for the executor takes no CPU here, so there can be many."""
        run = self._run
        return (run.submit_window if self._is_remote(text) else run.submit)(prepare, text)
