"""Prints regions in lines. They wait in a batch, which is read in file order on the threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from dnacodecs.api.archive import Archive
from dnacodecs.container.block import QUALITIES, RESIDUES
from dnacodecs.decode.arrays import COMPLEMENTS
from dnacodecs.decode.blocks import block_memory
from dnacodecs.decode.direct.reader import Request
from dnacodecs.decode.store import Store
from dnacodecs.formats.layout import NEWLINE
from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.primitives import copy
from dnacodecs.kernels.varint import ByteStream, put_byte
from dnacodecs.threads.run import Run

_BATCH_SIZE, _BATCH_PIECES = 1 << 24, 1 << 15
#: So many ranges of reads cost about as much as their whole block.
_MANY_RANGES = 16
_BOTH_STRANDS = bytes(range(256)) + COMPLEMENTS
#: A piece is a row: where the text before it ends, its number of letters, how many fit in a line,
#: and how many in its first.
_TEXT_END, _SIZE, _WIDTH, _ROOM, _ROW = range(5)


class Printer:
    def __init__(self, write: Callable[[Any], object]) -> None:
        self._write = write
        self._start_batch()

    def _start_batch(self) -> None:
        self._text, self._rows, self._size = bytearray(), list[int](), 0
        #: By archive: for each range, the fields of a `Request` and the kind of its stream.
        self._ranges: dict[Archive, list[int]] = {}

    def text(self, text: bytes) -> None:
        self._text += text
        if len(self._text) > _BATCH_SIZE:
            self.flush()

    def letters(
        self, archive: Archive, kind: int, start: int, stop: int, width: int, is_reverse: bool
    ) -> None:
        """A range of an archive's residues, or of its qualities, and the end of its last line."""
        for done in range(0, stop - start, _BATCH_SIZE):
            size, target = min(stop - start - done, _BATCH_SIZE), self._size
            if is_reverse:
                fields = stop - done - size, stop - done, target + size - 1, -1, kind
            else:
                fields = start + done, start + done + size, target, 1, kind
            self._ranges.setdefault(archive, []).extend(fields)
            self._rows += len(self._text), size, width, width - done % width
            self._size += size
            if self._size >= _BATCH_SIZE or len(self._rows) >= _ROW * _BATCH_PIECES:
                self.flush()
        if start < stop and (stop - start) % width:
            self._text.append(NEWLINE)

    def flush(self) -> None:
        text, ranges, letters = self._text, self._ranges, np.empty(self._size, np.uint8)
        rows = np.array([*self._rows, len(text), 0, 1, 1], np.int64)
        self._start_batch()
        for archive, fields in ranges.items():
            _fill(archive, np.array(fields, np.int64).reshape(-1, 5), letters)
        newlines = int((rows[_SIZE::_ROW] // rows[_WIDTH::_ROW] + 1).sum())
        out = ByteStream(np.empty(len(text) + len(letters) + newlines, np.uint8))
        _lay_out(out, ByteStream(text), ByteStream(letters), rows)  # type: ignore[arg-type]
        self._write(out.data[: out.position].data)


def _fill(archive: Archive, ranges: I64, letters: U8) -> None:
    store = archive._store
    with archive._lock:
        if archive._catalog.format.has_reads:
            ranges = _fill_from_whole_blocks(store, ranges, letters)
        qualities = sorted(ranges[ranges[:, -1] == QUALITIES].tolist())
        for start, stop, target, direction, _ in qualities:
            _put(letters, store.qualities(start, stop), target, direction, QUALITIES)
    starts, stops, targets, directions, _ = ranges[ranges[:, -1] == RESIDUES].T
    request = Request(starts, stops, targets, directions, _BOTH_STRANDS * (-1 in directions))
    archive._direct.fill(request, letters, archive._lock)


def _fill_from_whole_blocks(store: Store, ranges: I64, letters: U8) -> I64:
    """Blocks of which many reads are wanted are decoded on the threads. It gives what is left."""
    blocks = np.searchsorted(store.residue_starts, ranges[:, 0], "right") - 1
    is_busy = np.bincount(blocks) >= _MANY_RANGES
    wanted = sorted(set(ranges[:, -1].tolist()))

    def copy_out(block: int, decode: Callable[[int], U8]) -> None:
        streams, origin = {kind: decode(kind).data for kind in wanted}, store.residue_starts[block]
        for start, stop, target, direction, kind in ranges[blocks == block].tolist():
            found = bytes(streams[kind][start - origin : stop - origin])
            _put(letters, found, target, direction, kind)

    with Run(store.threads) as run:
        queue = run.queue()
        for block in np.flatnonzero(is_busy).tolist():
            at, number, _ = store.locate(block)
            memory = block_memory(store.windows[at], number)
            deque(queue.add(copy_out, block, store.reads_task(block), memory=memory), 0)
        deque(queue.drain(), 0)
    return ranges[~is_busy[blocks]]


def _put(letters: U8, found: bytes, target: int, direction: int, kind: int) -> None:
    if direction < 0:
        found = found.translate(COMPLEMENTS if kind == RESIDUES else None)[::-1]
        target += 1 - len(found)
    letters.data[target : target + len(found)] = found


@step
def _move(out: ByteStream, source: ByteStream, size: int) -> None:
    copy(out.data, out.position, source.data, source.position, size)
    out.position += size
    source.position += size


@kernel
def _lay_out(out: ByteStream, text: ByteStream, letters: ByteStream, rows: I64) -> None:
    for row in range(0, len(rows), _ROW):
        _move(out, text, rows[row + _TEXT_END] - text.position)
        left, room = rows[row + _SIZE], rows[row + _ROOM]
        while left >= room:
            _move(out, letters, room)
            put_byte(out, NEWLINE)
            left, room = left - room, rows[row + _WIDTH]
        _move(out, letters, left)
