"""Prints regions in lines. They wait in a batch, which is read in file order on the threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dnacodecs.api.archive import Archive
from dnacodecs.decode.arrays import COMPLEMENTS
from dnacodecs.decode.direct.reader import Request
from dnacodecs.formats.layout import NEWLINE
from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.primitives import copy
from dnacodecs.kernels.varint import ByteStream, put_byte

_BATCH_SIZE, _BATCH_PIECES = 1 << 22, 1 << 13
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
        #: By archive, and whether they are qualities: ranges, as the fields of a `Request`.
        self._ranges: dict[tuple[Archive, bool], list[int]] = {}

    def text(self, text: bytes) -> None:
        self._text += text
        if len(self._text) > _BATCH_SIZE:
            self.flush()

    def letters(
        self, source: tuple[Archive, bool], start: int, stop: int, width: int, is_reverse: bool
    ) -> None:
        """A range of an archive's residues, or of its qualities, and the end of its last line."""
        for done in range(0, stop - start, _BATCH_SIZE):
            size, target = min(stop - start - done, _BATCH_SIZE), self._size
            if is_reverse:
                fields = stop - done - size, stop - done, target + size - 1, -1
            else:
                fields = start + done, start + done + size, target, 1
            self._ranges.setdefault(source, []).extend(fields)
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
        for (archive, is_qualities), fields in ranges.items():
            table = np.array(fields, np.int64).reshape(-1, 4)
            if is_qualities:
                _fill_qualities(archive, table, letters)
            else:
                starts, stops, targets, directions = table.T
                translation = _BOTH_STRANDS if directions.min() < 0 else b""
                request = Request(starts, stops, targets, directions, translation)
                archive._direct.fill(request, letters, archive._lock)
        newlines = int((rows[_SIZE::_ROW] // rows[_WIDTH::_ROW] + 1).sum())
        out = ByteStream(np.empty(len(text) + len(letters) + newlines, np.uint8))
        _lay_out(out, ByteStream(text), ByteStream(letters), rows)  # type: ignore[arg-type]
        self._write(out.data[: out.position].data)


def _fill_qualities(archive: Archive, table: I64, letters: U8) -> None:
    view = letters.data
    with archive._lock:
        for start, stop, target, direction in sorted(table.tolist()):
            first = target if direction > 0 else target + 1 - (stop - start)
            view[first : first + stop - start] = archive._store.qualities(start, stop)[::direction]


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
