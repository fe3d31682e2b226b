"""The fast model of qualities: adaptive counts in one context, and a range coder.

The context is the previous symbol, the recent level before that, and the position in the read.
Counts are kept cumulative, so that finding a symbol and counting it are a few vector operations.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U16, U32, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    bit_length,
    choose,
    divide32,
    lane_bits,
    lane_numbers,
    load,
    popcount,
    read_as,
    store,
)
from dnacodecs.kernels.varint import Cursor
from dnacodecs.streams.quality_alphabet import Alphabet

_TRENDS = 8
_MAX_SYMBOLS_BY_ZONES = 2048
_MAX_ZONE_SHIFT = 31
_INCREMENT = 4
_PRIOR_TOTAL = 128
_MAX_TOTAL = 65_000
_FULL_RANGE = 0xFFFF_FFFF
_CODE_SIZE = 4
_LANES = 16

_LONG_READ = 1000
_VALUES_PER_COUNT = 20


class _Model(Struct):
    rows: U16  # For each context: 0, the cumulative counts, and padding no less than their total.
    row_size: int
    symbol_count: int
    levels: U8
    last_zone: int
    zone_shift: int


class _Read(Struct):
    previous: int = 0
    trend: int = 0x8000


def _new_model(alphabet: Alphabet, zones: int, zone_shift: int) -> _Model:
    size = len(alphabet)
    counts = np.zeros((size // _LANES + 1) * _LANES, np.int64)
    counts[1 : size + 1] = 1 + _PRIOR_TOTAL * alphabet.shares // alphabet.shares.sum()
    rows = np.tile(np.cumsum(counts).astype(np.uint16), zones * _TRENDS * size)
    return _Model(rows, len(counts), size, alphabet.levels, zones - 1, zone_shift)


@step
def _find_row(model: _Model, read: _Read, position: int) -> int:
    zone = min(min(position, 2) + (position >> model.zone_shift), model.last_zone)
    group = zone * _TRENDS + (read.trend >> 13)
    return (group * model.symbol_count + read.previous) * model.row_size


@step
def _learn(model: _Model, read: _Read, row: int, symbol: int) -> None:
    rows, total = model.rows, model.rows[row + model.symbol_count]
    lanes = lane_numbers(np.int16, _LANES)
    for at in range(row, row + model.row_size, _LANES):
        counts = load(rows, at, _LANES)
        store(rows, at, choose(lanes > symbol, counts + _INCREMENT, counts))
        lanes += _LANES
    if total + _INCREMENT > _MAX_TOTAL:
        for at in range(model.row_size):
            rows[row + at] = (rows[row + at] + at) >> 1
    # The trend lags by a symbol, which keeps it off the decoder's critical path.
    read.trend += ((model.levels[read.previous] << 8) - read.trend) >> 3
    read.previous = symbol


@step
def _find_symbol(model: _Model, row: int, target: int) -> int:
    symbol = -1
    for at in range(row, row + model.row_size, _LANES):
        symbol += popcount(lane_bits(load(model.rows, at, _LANES) <= target))
    return symbol


@step
def _spare_bits(span: int) -> int:
    """The whole bytes by which a range can grow, in bits."""
    return (32 - bit_length(span)) & 24


@kernel
def _encode(model: _Model, values: U8, lengths: I64, symbols: U8, sums: U32) -> int:
    """Returns the size of the code, or 0 if `sums` is too short.

    `sums[n]` is what to add to bytes n to n + 3 of the code. Leaving the carries for a second pass
    spares the first any branch that depends on the data.
    """
    span = _FULL_RANGE
    at = size = low = 0
    for number in range(len(lengths)):
        read = _Read()
        for position in range(lengths[number]):
            if size + 2 >= len(sums):
                return 0
            row, symbol = _find_row(model, read, position), symbols[values[at + position]]
            unit = divide32(span, model.rows[row + model.symbol_count])
            below = model.rows[row + symbol]
            low += unit * below
            span = unit * (model.rows[row + symbol + 1] - below)
            sums[size] = low
            shift = _spare_bits(span)
            low = choose(shift, 0, low)
            span <<= shift
            size += shift >> 3
            _learn(model, read, row, symbol)
        at += lengths[number]
    return size + _CODE_SIZE


@kernel
def _carry(sums: U32, code: U8) -> None:
    carry = 0
    for at in range(len(code) - 1, -1, -1):
        if at >= _CODE_SIZE - 1:
            carry += sums[at - (_CODE_SIZE - 1)]
        code[at] = carry
        carry >>= 8


@step
def _two_bytes(code: U8, at: int) -> int:
    word = read_as(np.uint16, code, at)
    return (word & 0xFF) << 8 | word >> 8


@kernel
def _decode(model: _Model, code: U8, lengths: I64, alphabet: U8, values: U8) -> bool:
    """`code` ends with two bytes of padding."""
    span, size = _FULL_RANGE, _CODE_SIZE
    offset = _two_bytes(code, 0) << 16 | _two_bytes(code, 2)
    at = 0
    for number in range(len(lengths)):
        read = _Read()
        for position in range(lengths[number]):
            row = _find_row(model, read, position)
            total = model.rows[row + model.symbol_count]
            unit = divide32(span, total)
            target = divide32(offset, unit)
            if target >= total or size + 2 > len(code):
                return False
            symbol = _find_symbol(model, row, target)
            below = model.rows[row + symbol]
            span = unit * (model.rows[row + symbol + 1] - below)
            shift = _spare_bits(span)
            offset = ((offset - unit * below) << 16 | _two_bytes(code, size)) >> (16 - shift)
            span <<= shift
            size += shift >> 3
            values[at + position] = alphabet[symbol]
            _learn(model, read, row, symbol)
        at += lengths[number]
    return size + 2 == len(code) and offset == 0


def _choose_zones(lengths: I64, symbol_count: int) -> tuple[int, int]:
    """As many zones of positions as there are values to train, and the shift that spreads them."""
    count, longest = int(lengths.sum()), int(lengths.max())
    affordable = count // (symbol_count**2 * _TRENDS * _VALUES_PER_COUNT)
    zones = min(affordable, longest + 2, _MAX_SYMBOLS_BY_ZONES // symbol_count, 255)
    if zones <= 3 or longest > _LONG_READ:
        return 3, _MAX_ZONE_SHIFT
    return zones, ((longest - 1) // (zones - 2)).bit_length()


def encode(values: U8, lengths: I64, alphabet: Alphabet) -> bytes | None:
    """The model's parameters and the code, or nothing if that would outgrow the values."""
    zones, zone_shift = _choose_zones(lengths, len(alphabet))
    sums = np.zeros(len(values), np.uint32)
    size = _encode(_new_model(alphabet, zones, zone_shift), values, lengths, alphabet.symbols, sums)
    code = np.empty(size, np.uint8)
    _carry(sums, code)
    return bytes([zones, zone_shift]) + code.tobytes() if size else None


def decode(cursor: Cursor, lengths: I64, alphabet: Alphabet, values: U8) -> bool:
    """Fill `values` from the rest of the cursor, and say whether the code was sound."""
    zones, zone_shift = cursor.byte(), cursor.byte()
    if not 0 < zones * len(alphabet) <= _MAX_SYMBOLS_BY_ZONES or zone_shift > _MAX_ZONE_SHIFT:
        raise cursor.error("has impossible zones of positions")
    code = np.frombuffer(b"".join((cursor.take(_CODE_SIZE), cursor.rest(), bytes(2))), np.uint8)
    return _decode(_new_model(alphabet, zones, zone_shift), code, lengths, alphabet.values, values)
