"""Columns of byte symbols and a run of plain bits, which is what CIGARs are stored as."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, step, zstd
from dnacodecs.kernels.adaptive import (
    Channel,
    Model,
    code_symbol,
    decoder,
    encoded,
    encoder,
    new_model,
)
from dnacodecs.kernels.primitives import bit_length, read_as, write_as
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs.reads.cigar import bounds_of

# The columns. Those for the first segment of a read are followed by their like for the later ones.
SHAPES, _, OFFSETS, _, RANKS, _, LEADS, _, LENGTHS, _, PLACES, EXCESS, EDITS, GAPS = range(14)
COLUMNS = 14
_PLAIN, _ZSTD, _ADAPTIVE = range(3)
_EXACT_BITS = 4
_WORTH_CODING = 16


class Columns(Struct):
    """Column c is read, or written, at `cursors[c]`, which must stay below `stops[c]`."""

    symbols: U8
    cursors: I64
    stops: I64
    #: Followed by 8 bytes of padding.
    bits: U8
    bit: int = 0
    overran: bool = False


def empty_columns(sizes: list[int]) -> Columns:
    bounds = bounds_of(np.array(sizes, np.int64))
    bits = np.zeros(4 * (sum(sizes) - sizes[EDITS]) + 16, np.uint8)
    return Columns(np.empty(bounds[-1], np.uint8), bounds[:-1].copy(), bounds[1:], bits)


@step
def put_symbol(columns: Columns, column: int, symbol: int) -> None:
    columns.symbols[columns.cursors[column]] = symbol
    columns.cursors[column] += 1


@step
def put_number(columns: Columns, column: int, number: int) -> None:
    """A number under 2**34: its size and first four bits are a symbol, and the rest are plain."""
    width = max(bit_length(number) - _EXACT_BITS, 0)
    put_symbol(columns, column, 8 * width + (number >> width))
    at, low = columns.bit >> 3, number & (1 << width) - 1
    write_as(np.int64, columns.bits, at, columns.bits[at] | low << (columns.bit & 7))
    columns.bit += width


@step
def get_symbol(columns: Columns, column: int) -> int:
    at = columns.cursors[column]
    if at == columns.stops[column]:
        columns.overran = True
        return 0
    columns.cursors[column] = at + 1
    return columns.symbols[at]


@step
def get_number(columns: Columns, column: int) -> int:
    symbol = get_symbol(columns, column)
    width = max((symbol >> 3) - 1, 0)
    if columns.bit + width > 8 * (len(columns.bits) - 8):
        columns.overran = True
        return 0
    low = read_as(np.int64, columns.bits, columns.bit >> 3) >> (columns.bit & 7)
    columns.bit += width
    return symbol - 8 * width << width | low & (1 << width) - 1


@kernel
def _code_column(channel: Channel, model: Model, symbols: U8, mask: int) -> None:
    previous = 0
    for at in range(len(symbols)):
        symbols[at] = previous = code_symbol(channel, model, previous & mask, symbols[at], 8)


def _code(channel: Channel, symbols: U8, column: int) -> None:
    # Mates that follow each other have shapes that take turns.
    mask = 7 if column == SHAPES else 0
    _code_column(channel, new_model(256 * (mask + 1), 1 << 12), symbols, mask)


def _stored(symbols: U8, column: int, adapts: bool) -> tuple[int, bytes]:
    forms = [(_PLAIN, symbols.tobytes())]
    if len(symbols) >= _WORTH_CODING:
        forms.append((_ZSTD, zstd.compress(symbols, 1)))
        if adapts:
            channel = encoder(4 * len(symbols))
            _code(channel, symbols, column)
            forms.append((_ADAPTIVE, encoded(channel)))
    return min(forms, key=lambda form: len(form[1]))


def store_columns(columns: Columns, adapts: bool) -> bytes:
    parts, start = [], 0
    for column in range(COLUMNS):
        symbols = columns.symbols[start : columns.cursors[column]]
        start = columns.stops.item(column)
        parts.append(varint(len(symbols)))
        if len(symbols):
            method, data = _stored(symbols, column, adapts)
            parts += [varint(len(data) << 2 | method), data]
    bits = columns.bits[: (columns.bit + 7) // 8].tobytes()
    return b"".join([*parts, varint(len(bits)), bits])


def stored_columns(cursor: Cursor, bases: int) -> list[tuple[int, int, memoryview]]:
    """The number of symbols, the method and the data of each column, for reads of these bases."""
    stored = []
    for _ in range(COLUMNS):
        count = cursor.varint()
        if count > 2 * bases:
            raise cursor.error("has a column that is too long for its reads")
        size, method = divmod(cursor.varint(), 4) if count else (0, _PLAIN)
        stored.append((count, method, cursor.take(size)))
    return stored


def load_columns(cursor: Cursor, bases: int) -> Columns:
    stored = enumerate(stored_columns(cursor, bases))
    loaded = [_load_column(cursor, column, *parts) for column, parts in stored]
    bounds = bounds_of(np.array([len(symbols) for symbols in loaded], np.int64))
    bits = np.frombuffer(bytes(cursor.take(cursor.varint())) + bytes(8), np.uint8)
    return Columns(np.concatenate(loaded), bounds[:-1].copy(), bounds[1:], bits)


def _load_column(cursor: Cursor, column: int, count: int, method: int, data: memoryview) -> U8:
    if method == _ZSTD:
        return zstd.decompress(data, count)
    if method == _ADAPTIVE:
        symbols = np.zeros(count, np.uint8)
        _code(decoder(data), symbols, column)
        return symbols
    if method != _PLAIN or len(data) != count:
        raise cursor.error("has a column that is not stored in any known way")
    return np.frombuffer(data, np.uint8)


def is_used_up(columns: Columns) -> bool:
    is_at_end = (columns.bit + 7) // 8 == len(columns.bits) - 8
    return is_at_end and not columns.overran and bool((columns.cursors == columns.stops).all())
