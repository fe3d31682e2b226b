"""Makes a writer's plain windows again from its input, so that none has to be kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import BlockText
from dnacodecs.container.window import Window
from dnacodecs.encode.windows import NewWindow
from dnacodecs.encode.writer import cutter_for
from dnacodecs.errors import DnzError
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.mates import MateFinder
from dnacodecs.formats.split import split
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

#: Fills part of a buffer from an offset of the text, and gives how much. 0 means the end.
TextReader = Callable[[int, memoryview], int]


class _Replayed(NamedTuple):
    """A window as `Coded`, without its payload."""

    window: Window
    made: NewWindow

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        return [np.frombuffer(self.made.streams[number][kind], np.uint8) for number, kind in keys]

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        return self.made.packed(), start


class Replay:
    """The same text has the same cuts and the same bases, and each block's hash vouches for it."""

    def __init__(self, read: TextReader, method: Method, run: Run) -> None:
        self._method, self._run = method, run
        self._texts = _texts_of(read, cutter_for(method, MateFinder()))
        self._next_window = 0

    def coded(self, windows: Sequence[Window], at: int) -> _Replayed:
        """Each window that is asked for comes after the last."""
        for _ in islice(self._texts, sum(len(w.blocks) for w in windows[self._next_window : at])):
            self._run.check()
        window, self._next_window = windows[at], at + 1
        made = NewWindow(self._method, self._run, reports=False)
        for first in range(0, len(window.blocks), self._run.threads):
            blocks = window.blocks[first : first + self._run.threads]
            texts = islice(self._texts, len(blocks))
            parts = self._run.map(lambda text: split(text, self._method.models), texts)
            if [part.block.digest for part in parts] != [block.digest for block in blocks]:
                start = sum(w.size for w in windows[:at]) + sum(b.size for b in made.blocks)
                stop = start + sum(block.size for block in blocks)
                raise DnzError(f"the input changed while it was read, in bytes {start}-{stop}")
            for part in parts:
                made.add(part, part.block.bases)
        return _Replayed(window, made)


def _texts_of(read: TextReader, cutter: Cutter) -> Iterator[BlockText]:
    offset = 0
    while size := read(offset, cutter.space()):
        offset += size
        yield from cutter.fill(size)
    yield from cutter.finish()
