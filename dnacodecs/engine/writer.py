"""Writes one member of an archive: text to blocks, blocks to windows, windows to chunks."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import IO, Any

from dnacodecs.codecs.levels import Method
from dnacodecs.container import chunks
from dnacodecs.container.sources import read_some
from dnacodecs.container.window import MAX_BLOCKS, make_window
from dnacodecs.engine.coding import encode_bases
from dnacodecs.engine.workers import Run, WindowJob, WindowQueue
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import PADDING, append_packed, empty_packed
from dnacodecs.text.block import FASTQ, Block, Piece
from dnacodecs.text.cutting import Cutter
from dnacodecs.text.splitting import Split, split

#: A window also ends when its other streams take this much, which bounds memory on any input.
_MOST_STREAM_BYTES = 32 << 20


class _Draft:
    """A window that is being filled."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._packed = empty_packed(0)
        self.blocks: list[Block] = []
        self.streams: list[dict[int, bytes]] = []
        self.bases = self.stream_bytes = 0

    def has_room(self, block: Block) -> bool:
        is_full = len(self.blocks) == MAX_BLOCKS or self.stream_bytes >= _MOST_STREAM_BYTES
        return not self.blocks or (not is_full and self.bases + block.bases <= self._capacity)

    def add(self, part: Split) -> None:
        if not self.bases:
            self._packed = part.packed
        elif part.block.bases:
            if len(self._packed) < (self.bases + part.block.bases + 3) // 4 + PADDING:
                so_far, self._packed = self.packed(), empty_packed(self._capacity)
                self._packed[: len(so_far)] = so_far
            append_packed(self._packed, self.bases, part.packed, part.block.bases)
        self.blocks.append(part.block)
        self.streams.append(part.stored)
        self.bases += part.block.bases
        self.stream_bytes += sum(map(len, part.stored.values()))

    def packed(self) -> U8:
        return self._packed[: (self.bases + 3) // 4 + PADDING]


class Writer:
    """Nothing that it writes passes for an archive until `finish` has returned."""

    def __init__(self, write: Callable[[Any], object], method: Method, run: Run) -> None:
        self._write, self._method, self._run = write, method, run
        self._codec = method.codec()
        self._cutter = Cutter(self._codec.window, method.level)
        self._splits: deque[Future[Split]] = deque()
        self._draft = _Draft(self._codec.window)
        self._windows: WindowQueue[tuple[bytes, U8]] = WindowQueue(run)
        self._index = chunks.Index()
        # Written at once: a failed run must not leave earlier members looking like the whole.
        write(chunks.HEADER)

    def write(self, data: memoryview) -> None:
        while len(data):
            space = self._cutter.space()
            size = min(len(space), len(data))
            space[:size], data = data[:size], data[size:]
            self._add_pieces(self._cutter.fill(size))

    def copy_from(self, file: IO[bytes]) -> None:
        while size := read_some(file, self._cutter.space()):
            self._add_pieces(self._cutter.fill(size))

    def finish(self) -> None:
        self._add_pieces(self._cutter.finish())
        while self._splits:
            self._collect_split()
        if self._draft.blocks:
            self._end_window()
        while self._windows:
            self._write_chunk(*self._windows.next())
        self._write(self._index.ending())

    def _add_pieces(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self._splits.append(self._run.submit(split, piece, self._method.level))
            while self._splits and (
                len(self._splits) > self._run.threads or self._splits[0].done()
            ):
                self._collect_split()

    def _collect_split(self) -> None:
        part = self._splits.popleft().result()
        if not self._draft.has_room(part.block):
            self._end_window()
        self._draft.add(part)

    def _end_window(self) -> None:
        draft, self._draft = self._draft, _Draft(self._codec.window)
        memory = draft.bases if self._run.executor else self._codec.memory(draft.bases)
        task = functools.partial(self._encode, draft)
        for chunk in self._windows.add(task, memory + draft.stream_bytes, self._codec.parallel):
            self._write_chunk(*chunk)

    def _encode(self, draft: _Draft) -> tuple[bytes, U8]:
        job = WindowJob(self._run, draft.bases, sum(block.size for block in draft.blocks))
        method = self._method.for_reads() if draft.blocks[0].syntax == FASTQ else self._method
        arguments = method, draft.packed(), draft.bases
        if self._run.executor and draft.bases:
            version, payload = self._run.call_executor(encode_bases, *arguments)
        else:
            version, payload = encode_bases(*arguments, job)
        job.finish()
        return make_window((self._codec.name, version), payload, draft.blocks, draft.streams)

    def _write_chunk(self, prefix: bytes, body: U8) -> None:
        self._write(prefix)
        self._write(body.data)
        self._index.add(len(prefix), len(body), prefix[-chunks.CHECK_SIZE :])
