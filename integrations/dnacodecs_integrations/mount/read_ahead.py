"""Serves scattered reads of a text as regions, and reads in order from blocks decoded ahead."""

from __future__ import annotations

import os
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnacodecs_integrations.mount.archives import Reader

#: After so many bytes in order a program is taken to go on. htslib reads 64 KiB for a region.
_LEAST_RUN = 192 << 10
_MOST_RUNS = 64
#: For the blocks of all readers.
_ROOM = 192 << 20
#: A block that nobody has read from for so long gives up its room.
_IDLE_SECONDS = 2.0
_MOST_THREADS = 8


class _Block:
    def __init__(self, reader: Reader, extent: range, position: int, passed: int) -> None:
        self.extent, self._reader = extent, reader
        #: How many more of its bytes are to be served.
        self.unread = extent.stop - position
        #: How many blocks its reader has been through before it.
        self.passed = passed
        self.is_half_read, self.used = False, time.monotonic()
        self.lock = threading.Lock()
        self._text: memoryview | None = None

    def text(self) -> memoryview:
        """Whoever asks first decodes it, so no reader waits for another archive's turn."""
        with self.lock:
            if self._text is None:
                self._text = self._reader.archive.read_block(self.extent.start)
            return self._text


def _decode_if_wanted(held: weakref.ref[_Block]) -> None:
    """A failure is met again by the read that reaches it."""
    if block := held():
        block.text()


class ReadAhead:
    """The threads and the room that a view's open texts share."""

    def __init__(self, threads: int | None) -> None:
        self.threads = min(threads or os.cpu_count() or 1, _MOST_THREADS)
        self.pool = ThreadPoolExecutor(self.threads, "dnz-ahead")
        #: It guards the blocks and runs of every text.
        self.lock = threading.Lock()
        self.texts = weakref.WeakSet["OpenText"]()

    def open(self, reader: Reader) -> OpenText:
        with self.lock:
            self.texts.add(text := OpenText(reader, self))
        return text

    def make_room(self, size: int) -> bool:
        """Whether a block of this size fits, if need be in the place of idle ones."""
        if self._taken() + size > _ROOM:
            since = time.monotonic() - _IDLE_SECONDS
            for text in self.texts:
                text.blocks = [b for b in text.blocks if b.used > since or b.lock.locked()]
        return self._taken() + size <= _ROOM

    def _taken(self) -> int:
        return sum(len(block.extent) for text in self.texts for block in text.blocks)


class OpenText:
    """Any number of programs or threads may be reading through it, each at its own place."""

    def __init__(self, reader: Reader, shared: ReadAhead) -> None:
        self._reader, self._shared, self._size = reader, shared, reader.archive.size
        self.blocks: list[_Block] = []
        #: For each of the latest runs of reads, its start by its end.
        self._runs: dict[int, int] = {}

    def read(self, start: int, stop: int) -> bytes:
        parts: list[bytes | memoryview] = []
        stop = min(stop, self._size)
        while start < stop:
            with self._shared.lock:
                block = self._block_for(start, stop)
            if block is None:
                parts.append(self._reader.archive.read(start, stop))
            else:
                first = block.extent.start
                parts.append(block.text()[start - first : stop - first])
            start += len(parts[-1])
        return b"".join(parts)

    def _block_for(self, start: int, stop: int) -> _Block | None:
        # A read of BGZF starts a little before the last one's end.
        end = next((end for end in reversed(self._runs) if start <= end < stop), None)
        run_start = start if end is None else self._runs.pop(end)
        block = self._held(start)
        if block is None and stop - run_start >= _LEAST_RUN:
            block = self._add(start, passed=0)
        if block is not None:
            stop = min(stop, block.extent.stop)
            self._take(block, stop - start)
        self._runs[stop] = run_start
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return block

    def _take(self, block: _Block, size: int) -> None:
        """Half-way through a block, the one before it makes way for those after it."""
        block.unread -= size
        block.used = time.monotonic()
        if not block.is_half_read and 2 * block.unread < len(block.extent):
            block.is_half_read = True
            before = self._held(block.extent.start - 1)
            if before and before.unread <= 0:
                self.blocks.remove(before)
            self._decode_after(block)

    def _decode_after(self, block: _Block) -> None:
        """The further a reader has come, and the fewer others there are, the further ahead."""
        readers = sum(b.is_half_read for text in self._shared.texts for b in text.blocks) or 1
        for _ in range(min(block.passed, self._shared.threads // readers) + 1):
            if (position := block.extent.stop) == self._size:
                return
            following = self._held(position) or self._add(position, block.passed + 1)
            if following is None:
                return
            block = following

    def _held(self, position: int) -> _Block | None:
        return next((block for block in self.blocks if position in block.extent), None)

    def _add(self, position: int, passed: int) -> _Block | None:
        extent = self._reader.archive.block_range(position)
        if not self._shared.make_room(len(extent)):
            return None
        self.blocks.append(block := _Block(self._reader, extent, position, passed))
        if passed:
            self._shared.pool.submit(_decode_if_wanted, weakref.ref(block))
        return block
