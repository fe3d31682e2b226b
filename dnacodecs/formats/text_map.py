"""A map of a FASTA block's text, from which a range is made out of only the residues in it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.errors import CorruptError
from dnacodecs.formats import layout as op
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.layout import Instruction, read_instruction, separator_size, separator_text
from dnacodecs.formats.records import name_size
from dnacodecs.kernels import I32, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import copy
from dnacodecs.kernels.varint import ByteStream, is_exhausted

# A row for each instruction of the layout: where it starts in the text and among the residues,
# its width without the separator, and for a header or a literal, where its bytes are.
_TEXT, _RESIDUE, _WIDTH, _KIND, _SEPARATOR, _SOURCE, _COLUMNS = range(7)
#: Readers of residues take a longer way with more than this.
_PIECE = 1 << 16


class _Rows(Struct):
    cells: I32
    layout: U8
    names: U8
    count: int = 0


class TextMap:
    def __init__(self, stored: StoredBlock) -> None:
        layout, names = stored.stream(kinds.LAYOUT).copy(), stored.stream(kinds.NAMES).copy()
        self._rows = rows = _Rows(np.empty(0, np.int32), layout, names)
        for _ in ("count", "fill"):
            rows.cells = np.empty(rows.count * _COLUMNS, np.int32)
            if not _list_rows(rows, stored.block.size, stored.block.residues):
                raise CorruptError("its layout does not fit its other streams")
        self.size = rows.cells.nbytes + len(layout) + len(names)
        self._residues = stored.block.residues

    def text(
        self, start: int, stop: int, residues: Callable[[int, int], bytes], origin: int
    ) -> bytes:
        """A range of the block's text, which is not empty, given a reader of residues.

        `origin` is the position at which that reader has the block's first.
        """
        first = _residues_before(self._rows, start)
        # The range cannot hold more residues than bytes, and one call is saved.
        last = origin + min(first + stop - start, self._residues)
        starts = range(origin + first, last, _PIECE)
        found = b"".join([residues(at, min(at + _PIECE, last)) for at in starts])
        text = np.empty(stop - start, np.uint8)
        _fill(self._rows, start, np.frombuffer(found, np.uint8), text)
        return text.tobytes()


@kernel
def _list_rows(rows: _Rows, size: int, residues: int) -> bool:
    """Count the rows, write those that have room, and say whether they make up the block."""
    layout, names, now = ByteStream(rows.layout), ByteStream(rows.names), Instruction()
    text = residue = rows.count = 0
    while not is_exhausted(layout):
        if not read_instruction(layout, now) or op.HEADER_REST < now.kind < op.LITERAL:
            return False
        source = layout.position
        if now.kind == op.LITERAL:
            layout.position += now.width
        elif now.kind >= op.HEADER:
            source, length = names.position, name_size(names)
            if not 0 <= length <= len(names.data) - source:
                return False
            now.width, names.position = length + (now.kind == op.HEADER), source + length + 1
        if rows.count * _COLUMNS < len(rows.cells):
            row = rows.cells[rows.count * _COLUMNS :]
            row[_TEXT], row[_RESIDUE], row[_WIDTH] = text, residue, now.width
            row[_KIND], row[_SEPARATOR], row[_SOURCE] = now.kind, now.separator, source
        rows.count += 1
        text += now.count * (now.width + separator_size(now.separator))
        residue += now.count * now.width * (now.kind <= op.LINES)
        if text > size:
            return False
    return text == size and residue == residues and is_exhausted(names)


@step
def _row_at(rows: _Rows, position: int) -> int:
    """The last row that starts at or before a position, so never an empty one."""
    low, high = 0, rows.count
    while high - low > 1:
        middle = (low + high) >> 1
        if rows.cells[middle * _COLUMNS + _TEXT] <= position:
            low = middle
        else:
            high = middle
    return low


@step
def _place(row: I32, position: int) -> tuple[int, int]:
    """The line of its row that a position is on, and its column."""
    pitch = row[_WIDTH] + separator_size(row[_SEPARATOR])
    return (position - row[_TEXT]) // pitch, (position - row[_TEXT]) % pitch


@kernel
def _residues_before(rows: _Rows, position: int) -> int:
    row = rows.cells[_row_at(rows, position) * _COLUMNS :]
    line, column = _place(row, position)
    if row[_KIND] > op.LINES:
        return row[_RESIDUE]
    return row[_RESIDUE] + line * row[_WIDTH] + min(column, row[_WIDTH])


@step
def _copy_lines(rows: _Rows, position: int, residues: U8, text: U8) -> int:
    """As many whole lines of a row, from the start of one, as the text has room for."""
    number, room = _row_at(rows, position), len(text)
    if number + 1 < rows.count:
        room = min(room, rows.cells[(number + 1) * _COLUMNS + _TEXT] - position)
    width = rows.cells[number * _COLUMNS + _WIDTH]
    lines = room // (width + 1)
    for line in range(lines):
        copy(text, line * (width + 1), residues, line * width, width)
        text[line * (width + 1) + width] = op.NEWLINE
    return lines


@kernel
def _fill(rows: _Rows, start: int, residues: U8, text: U8) -> None:
    done = used = 0
    while done < len(text):
        row = rows.cells[_row_at(rows, start + done) * _COLUMNS :]
        column = _place(row, start + done)[1]
        kind, count = row[_KIND], min(row[_WIDTH] - column, len(text) - done)
        if kind <= op.LINES and column == 0 and row[_SEPARATOR] == op.LF:
            lines = _copy_lines(rows, start + done, residues[used:], text[done:])
            done, used = done + lines * (row[_WIDTH] + 1), used + lines * row[_WIDTH]
            if lines:
                continue
        if count <= 0:
            text[done], count = separator_text(row[_SEPARATOR]) >> (-8 * count), 1
        elif kind <= op.LINES:
            copy(text, done, residues, used, count)
            used += count
        elif kind == op.HEADER and column == 0:
            text[done], count = op.FASTA_MARK, 1
        else:
            source = rows.layout if kind == op.LITERAL else rows.names
            copy(text, done, source, row[_SOURCE] + column - (kind == op.HEADER), count)
        done += count
