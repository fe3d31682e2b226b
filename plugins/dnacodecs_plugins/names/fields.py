"""Names to columns of fields, and back (docs/format-reads.md).

A field is some text and then, perhaps, a number. The n-th fields of all names make a column, which
holds an opcode for each field, and only the texts and numbers that differ from the field above.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from dnacodecs import CorruptError
from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    bit_length,
    choose,
    copy,
    divide,
    load,
    stack_buffer,
    store,
    write_as,
)
from dnacodecs.kernels.runs import pack_numbers, pack_run, unpack_numbers, unpack_run
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.names.lines import CHUNK, NEWLINE, SPACE, ZERO, line_end

MAX_COLUMNS = 64
MAX_DIGITS = 16

# An opcode is two flags under a width: 0 keeps the digits above, 1-16 pads a new number.
_ENDS_NAME = 1
_NEW_TEXT = 2
_WIDTH_SHIFT = 2
_NO_DIGITS = MAX_DIGITS + 1

_POWERS_OF_TEN = 10 ** np.arange(MAX_DIGITS + 1, dtype=np.int64)
_DIGIT_SLOTS = MAX_COLUMNS * MAX_DIGITS

_DIGIT, _HEX_LETTER, _OTHER_LETTER = 1, 2, 4
_KINDS = np.zeros(256, np.uint8)
_KINDS[list(b"0123456789")] = _DIGIT
_KINDS[list(b"abcdef")] = _HEX_LETTER
_KINDS[list(b"ghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")] = _OTHER_LETTER


class Column(NamedTuple):
    opcodes: U8
    texts: U8
    numbers: I64


class _Columns(Struct):
    """All columns end to end, with a cursor for each into each of the three buffers."""

    opcodes: U8
    texts: U8
    numbers: I64
    next_opcode: I64
    next_text: I64
    next_number: I64


class _Above(Struct):
    """Where to find each column's latest text and digits."""

    text_start: I64
    text_size: I64
    digits_start: I64
    digits_size: I64
    width: I64


def _nothing_above() -> _Above:
    return _Above(*np.zeros((5, MAX_COLUMNS), np.int64))


def _bounds(sizes: list[list[int]] | I64) -> I64:
    """Where each column starts and ends in each of the three buffers."""
    bounds = np.zeros((3, len(sizes[0]) + 1), np.int64)
    np.cumsum(sizes, axis=1, out=bounds[:, 1:])
    return bounds


class _Splitter(Struct):
    names: U8
    columns: _Columns
    above: _Above
    whole_descriptions: bool
    writing: bool  # The first pass only moves the cursors, to find the columns' sizes.


@step
def _find_word(names: U8, start: int) -> tuple[int, int]:
    """Where the next word's closing number starts, and where the word ends."""
    end = start
    while _KINDS[names[end]] == 0 and names[end] != NEWLINE:
        end += 1
    word = digits = end
    kinds = 0
    while _KINDS[names[end]]:
        kind = _KINDS[names[end]]
        kinds |= kind
        end += 1
        digits = choose(kind == _DIGIT, digits, end)
    is_hexadecimal = kinds == _DIGIT | _HEX_LETTER and end - word >= 4 and end - digits < 6
    return choose(is_hexadecimal or end - digits > MAX_DIGITS, end, digits), end


@step
def _repeats(names: U8, start: int, end: int, earlier: int, earlier_size: int) -> bool:
    if end - start != earlier_size:
        return False
    while start < end and names[start] == names[earlier]:
        start += 1
        earlier += 1
    return start == end


@step
def _put_text(splitter: _Splitter, column: int, start: int, end: int) -> int:
    """Returns the opcode's flag."""
    above, columns = splitter.above, splitter.columns
    if _repeats(splitter.names, start, end, above.text_start[column], above.text_size[column]):
        return 0
    above.text_start[column], above.text_size[column] = start, end - start
    if splitter.writing:
        copy(columns.texts, columns.next_text[column], splitter.names, start, end - start)
        columns.texts[columns.next_text[column] + end - start] = NEWLINE
    columns.next_text[column] += end - start + 1
    return _NEW_TEXT


@step
def _put_digits(splitter: _Splitter, column: int, start: int, end: int) -> int:
    """Returns the opcode's width."""
    names, above, columns = splitter.names, splitter.above, splitter.columns
    if _repeats(names, start, end, above.digits_start[column], above.digits_size[column]):
        return 0
    size = end - start
    above.digits_start[column], above.digits_size[column] = start, size
    if size == 0:
        return _NO_DIGITS
    if splitter.writing:
        number = 0
        for at in range(start, end):
            number = number * 10 + names[at] - ZERO
        columns.numbers[columns.next_number[column]] = number
    columns.next_number[column] += 1
    # The width stays for as long as it prints the right digits, which keeps the opcodes alike.
    if names[start] == ZERO:
        above.width[column] = size
    elif not 0 < above.width[column] <= size:
        above.width[column] = 1
    return above.width[column]


@kernel
def _split(splitter: _Splitter) -> None:
    names, columns = splitter.names, splitter.columns
    start = column = 0
    while start < len(names):
        digits, end = _find_word(names, start)
        if column == MAX_COLUMNS - 1 or (splitter.whole_descriptions and names[start] == SPACE):
            while names[end] != NEWLINE:
                end += 1
            digits = end
        is_last = names[end] == NEWLINE
        opcode = _put_text(splitter, column, start, digits) | choose(is_last, _ENDS_NAME, 0)
        opcode |= _put_digits(splitter, column, digits, end) << _WIDTH_SHIFT
        if splitter.writing:
            columns.opcodes[columns.next_opcode[column]] = opcode
        columns.next_opcode[column] += 1
        start = end + is_last
        column = choose(is_last, 0, column + 1)


def split(names: U8, whole_descriptions: bool) -> list[Column]:
    """A field for each word, or with `whole_descriptions` one for all that follows a space."""

    def run(whole: Column, cursors: I64, writing: bool) -> None:
        columns = _Columns(*whole, *cursors)
        _split(_Splitter(names, columns, _nothing_above(), whole_descriptions, writing))

    sizes = np.zeros((3, MAX_COLUMNS), np.int64)
    run(_allocate(0, 0, 0), sizes, writing=False)
    bounds = _bounds(sizes)
    whole = _allocate(*bounds[:, -1])
    run(whole, bounds.copy(), writing=True)
    columns: list[Column] = []
    for column in _cut(whole, bounds[:, : np.count_nonzero(sizes[0]) + 1]):
        if columns and _is_constant(columns[-1]) and not np.any(column.opcodes[1:] & _NEW_TEXT):
            columns[-1] = _prefix(columns[-1], column)
        else:
            columns.append(column)
    return columns


def _cut(whole: Column, bounds: I64) -> list[Column]:
    places = (map(slice, *ends) for ends in itertools.pairwise(bounds.T.tolist()))
    return [Column(whole.opcodes[a], whole.texts[b], whole.numbers[c]) for a, b, c in places]


def _allocate(opcodes: int, texts: int, numbers: int) -> Column:
    return Column(
        np.empty(opcodes, np.uint8), np.empty(texts, np.uint8), np.empty(numbers, np.int64)
    )


def _is_constant(column: Column) -> bool:
    return not column.opcodes[0] & _ENDS_NAME and not column.opcodes[1:].any()


def _prefix(constant: Column, column: Column) -> Column:
    """Fold a constant column into the next one's only text, since decoding costs by the field."""
    width = int(constant.opcodes[0]) >> _WIDTH_SHIFT
    digits = b"%0*d" % (width, constant.numbers[0]) if len(constant.numbers) else b""
    text = constant.texts[:-1].tobytes() + digits + column.texts[:-1].tobytes()
    column.opcodes[0] |= _NEW_TEXT
    return column._replace(texts=np.frombuffer(text + b"\n", np.uint8))


@step
def _eight_digits(number: int) -> int:
    """The characters of a number under 10**8, found by halving it in ever narrower lanes."""
    high = divide(number, 10_000)
    fours = high | (number - high * 10_000) << 32
    high = (fours * 10_486 >> 20) & 0x7F_0000_007F
    twos = high | (fours - high * 100) << 16
    high = (twos * 103 >> 10) & 0x000F_000F_000F_000F
    return high | (twos - high * 10) << 8 | 0x3030_3030_3030_3030


@step
def _print_number(digits: U8, slot: int, number: int, width: int) -> int:
    """Write the number at the start of a slot, and return its size."""
    estimate = bit_length(number) * 1233 >> 12
    size = max(width, estimate + (number >= _POWERS_OF_TEN[estimate]))
    if size <= 8:
        write_as(np.int64, digits, slot, _eight_digits(number) >> 8 * (8 - size))
    else:
        high = divide(number, 10**8)
        write_as(np.int64, digits, slot, _eight_digits(high) >> 8 * (MAX_DIGITS - size))
        write_as(np.int64, digits, slot + size - 8, _eight_digits(number - high * 10**8))
    return size


@step
def _take_text(columns: _Columns, above: _Above, column: int) -> bool:
    start = columns.next_text[column]
    if start >= len(columns.texts) - CHUNK:
        return False
    end = line_end(columns.texts, start)
    above.text_start[column], above.text_size[column] = start, end - start
    columns.next_text[column] = end + 1
    return True


@step
def _take_digits(columns: _Columns, above: _Above, column: int, width: int, digits: U8) -> bool:
    if width > MAX_DIGITS:
        above.digits_size[column] = 0
        return width == _NO_DIGITS
    at = columns.next_number[column]
    if at >= len(columns.numbers) or not 0 <= columns.numbers[at] < 10**MAX_DIGITS:
        return False
    columns.next_number[column] = at + 1
    size = _print_number(digits, column * MAX_DIGITS, columns.numbers[at], width)
    above.digits_size[column] = size
    return True


@kernel
def _join(columns: _Columns, above: _Above, names: U8) -> bool:
    """A cursor is only kept inside its buffer: one that leaves its column is caught afterwards."""
    digits = stack_buffer(np.uint8, _DIGIT_SLOTS)
    size = len(names) - CHUNK
    at = column = 0
    for _ in range(len(columns.opcodes)):
        if column >= len(columns.next_opcode):
            return False
        if columns.next_opcode[column] >= len(columns.opcodes):
            return False
        opcode = columns.opcodes[columns.next_opcode[column]]
        columns.next_opcode[column] += 1
        width = opcode >> _WIDTH_SHIFT
        if opcode & _NEW_TEXT and not _take_text(columns, above, column):
            return False
        if width and not _take_digits(columns, above, column, width, digits):
            return False
        text, text_size = above.text_start[column], above.text_size[column]
        end = at + text_size + above.digits_size[column]
        if end >= size:
            return False
        if text_size <= CHUNK:
            store(names, at, load(columns.texts, text, CHUNK))
        else:
            copy(names, at, columns.texts, text, text_size)
        store(names, at + text_size, load(digits, column * MAX_DIGITS, MAX_DIGITS))
        names[end] = NEWLINE
        at = end + (opcode & _ENDS_NAME)
        column = choose(opcode & _ENDS_NAME, 0, column + 1)
    return at == size and column == 0


class Table:
    """Room for columns of these numbers of opcodes, bytes of text and numbers."""

    def __init__(self, counts: list[tuple[int, int, int]]) -> None:
        self._bounds = _bounds(np.array(counts, np.int64).T)
        opcodes, texts, numbers = self._bounds[:, -1].tolist()
        self._whole = Column(
            np.empty(opcodes, np.uint8),
            np.empty(texts + CHUNK, np.uint8),
            np.zeros(numbers, np.int64),
        )
        self._whole.texts[texts:] = NEWLINE  # Ends the search for the end of a text.

    def columns(self) -> list[Column]:
        return _cut(self._whole, self._bounds)

    def join(self, size: int) -> U8:
        """The `size` bytes of names that the columns, once filled with untrusted data, hold."""
        cursors, names = self._bounds[:, :-1].copy(), np.empty(size + CHUNK, np.uint8)
        is_sound = _join(_Columns(*self._whole, *cursors), _nothing_above(), names)
        if not is_sound or not np.array_equal(cursors, self._bounds[:, 1:]):
            raise CorruptError(f"the stream of names does not hold the {size} bytes that it should")
        return names[:size]


_TEXT_LEVEL = 6
#: A few bytes can declare this many numbers, of eight bytes each.
_MAX_FIELDS = 1 << 23


def encode(names: U8) -> bytes | None:
    """None if the names have more fields than a reader accepts."""
    columns = split(names, whole_descriptions=False)
    if sum(len(column.opcodes) for column in columns) > _MAX_FIELDS:
        return None
    payload = _pack_columns(columns)
    if columns and len(columns[-1].opcodes) < len(columns[0].opcodes):
        # Names of several shapes may end in prose, whose words do not line up.
        columns = split(names, whole_descriptions=True)
        payload = min(payload, _pack_columns(columns), key=len)
    return payload


def decode(cursor: Cursor, column_count: int, size: int) -> U8:
    """The inverse of `encode`, whose first byte the caller has read."""
    if (column_count == 0) != (size == 0):
        raise cursor.error(f"cannot hold {size} bytes in {column_count} columns")
    counts = [(cursor.varint(), cursor.varint(), cursor.varint()) for _ in range(column_count)]
    fields, text_size, numbers = (sum(count[kind] for count in counts) for kind in range(3))
    if fields > min(size, _MAX_FIELDS) or text_size > size + fields or numbers > fields:
        raise cursor.error(f"declares more than {size} bytes of names can need")
    if not counts:
        return np.empty(0, np.uint8)
    table = Table(counts)
    for column in table.columns():
        unpack_run(cursor, column.opcodes)
        unpack_run(cursor, column.texts)
        unpack_numbers(cursor, column.numbers)
    return table.join(size)


def _pack_columns(columns: list[Column]) -> bytes:
    parts = [bytes([len(columns)])]
    parts += [varint(len(part)) for column in columns for part in column]
    for opcodes, texts, numbers in columns:
        parts += (
            pack_run(opcodes, _TEXT_LEVEL),
            pack_run(texts, _TEXT_LEVEL),
            pack_numbers(numbers),
        )
    return b"".join(parts)
