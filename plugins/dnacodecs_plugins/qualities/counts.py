"""The model for few qualities: adaptive counts in one context, coded by rANS.

The context is the previous symbol, the trend before that, and the position in the read. A context's
counts become a coding table only now and then, so decoding a symbol is one vector comparison and
no division.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U16, U32, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import choose, divide, lane_bits, load, popcount, read_as
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.qualities.alphabet import Alphabet

_TRENDS = 8
_FIRST_TREND = 0x8000
_MAX_SYMBOLS_BY_ZONES = 2048
_MAX_ZONE_SHIFT = 31

_INCREMENT = 4
_PRIOR_TOTAL = 128
_MAX_TOTAL = 60_000
_MAX_TABLE_USES = 512

_SLOT_BITS = 15
_SLOTS = 1 << _SLOT_BITS
_LEAST_STATE = 1 << 31
_STATE_WORDS = 4  # Two states take turns, so that neither waits for its own arithmetic.
_LANES = 32

_LONG_READ = 1000
_VALUES_PER_COUNT = 20


class _Model(Struct):
    """Each context has a row in both buffers."""

    tables: U16  # Each symbol's first slot, padded with the number of slots.
    counts: U16  # How many uses the table has left, then each symbol's count.
    row_size: int
    levels: U8
    last_zone: int
    zone_shift: int


def _new_model(alphabet: Alphabet, zones: int, zone_shift: int) -> _Model:
    size = len(alphabet)
    prior = np.zeros((size // _LANES + 1) * _LANES, np.uint16)
    prior[1 : size + 1] = 1 + _PRIOR_TOTAL * alphabet.shares // alphabet.shares.sum()
    counts = np.tile(prior, zones * _TRENDS * size)
    tables = np.full_like(counts, _SLOTS)
    return _Model(tables, counts, len(prior), alphabet.levels, zones - 1, zone_shift)


@routine
def _renew_table(table: U16, counts: U16, symbol_count: int) -> None:
    total = 0
    for symbol in range(symbol_count):
        total += counts[1 + symbol]
    scale = divide((_SLOTS - symbol_count) << 16, total)
    halving = int(total > _MAX_TOTAL)
    below = 0
    for symbol in range(symbol_count):
        table[symbol] = symbol + (below * scale >> 16)
        below += counts[1 + symbol]
        counts[1 + symbol] = (counts[1 + symbol] + halving) >> halving
    counts[0] = min(total >> 5, _MAX_TABLE_USES)


@step
def _find_row(model: _Model, position: int, trend: int, previous: int) -> int:
    zone = min(min(position, 2) + (position >> model.zone_shift), model.last_zone)
    row = ((zone * _TRENDS + (trend >> 13)) * len(model.levels) + previous) * model.row_size
    if model.counts[row] == 0:
        _renew_table(model.tables[row:], model.counts[row:], len(model.levels))
    return row


@step
def _count(model: _Model, row: int, symbol: int) -> None:
    model.counts[row] -= 1
    model.counts[row + 1 + symbol] += _INCREMENT


@step
def _next_trend(model: _Model, trend: int, previous: int) -> int:
    # The trend lags by a symbol, which keeps it off the decoder's critical path.
    return trend + (((model.levels[previous] << 8) - trend) >> 3)


@step
def _find_symbol(model: _Model, row: int, slot: int) -> int:
    started = popcount(lane_bits(load(model.tables, row, _LANES) <= slot))
    if model.row_size > _LANES:
        started += popcount(lane_bits(load(model.tables, row + _LANES, _LANES) <= slot))
        for at in range(row + 2 * _LANES, row + model.row_size, _LANES):
            started += popcount(lane_bits(load(model.tables, at, _LANES) <= slot))
    return started - 1


@kernel
def _find_slots(model: _Model, values: U8, lengths: I64, symbols: U8, slots: U32) -> None:
    """Give each value its first slot, and above that the one after its last."""
    start = 0
    for read in range(len(lengths)):
        previous, trend = 0, _FIRST_TREND
        for position in range(lengths[read]):
            row = _find_row(model, position, trend, previous)
            symbol = symbols[values[start + position]]
            slots[start + position] = read_as(np.uint32, model.tables, row + symbol)
            _count(model, row, symbol)
            previous, trend = symbol, _next_trend(model, trend, previous)
        start += lengths[read]


@kernel
def _code_slots(words: U32) -> int:
    """Replace the slots by their code, from the back, and return the word where it starts.

    The buffer has room for the states before the slots, and a value yields at most one word.
    """
    state = waiting = _LEAST_STATE
    start = len(words)
    for at in range(len(words) - 1, _STATE_WORDS - 1, -1):
        state, waiting = waiting, state
        first = words[at] & 0xFFFF
        size = (words[at] >> 16) - first
        is_full = state >> (63 - _SLOT_BITS) >= size
        words[start - 1] = state
        start -= is_full
        state = choose(is_full, state >> 32, state)
        state += divide(state, size) * (_SLOTS - size) + first
    start -= _STATE_WORDS
    words[start], words[start + 1] = state, state >> 32
    words[start + 2], words[start + 3] = waiting, waiting >> 32
    return start


@kernel
def _decode(model: _Model, words: U32, lengths: I64, alphabet: U8, values: U8) -> bool:
    """`words` ends with one of padding."""
    state, waiting = read_as(np.int64, words, 0), read_as(np.int64, words, 2)
    if min(state, waiting) < _LEAST_STATE:
        return False
    start, next_word = 0, _STATE_WORDS
    for read in range(len(lengths)):
        previous, trend = 0, _FIRST_TREND
        for position in range(lengths[read]):
            if next_word == len(words):
                return False
            row, slot = _find_row(model, position, trend, previous), state & (_SLOTS - 1)
            symbol = _find_symbol(model, row, slot)
            first = model.tables[row + symbol]
            state = (model.tables[row + symbol + 1] - first) * (state >> _SLOT_BITS) + slot - first
            is_low = state < _LEAST_STATE
            state, waiting = waiting, choose(is_low, state << 32 | words[next_word], state)
            next_word += is_low
            values[start + position] = alphabet[symbol]
            _count(model, row, symbol)
            previous, trend = symbol, _next_trend(model, trend, previous)
        start += lengths[read]
    return next_word == len(words) - 1 and state == waiting == _LEAST_STATE


def _choose_zones(lengths: I64, symbol_count: int) -> tuple[int, int]:
    """As many zones of positions as there are values to train, and the shift that spreads them."""
    count, longest = int(lengths.sum()), int(lengths.max())
    affordable = count // (symbol_count**2 * _TRENDS * _VALUES_PER_COUNT)
    zones = min(affordable, longest + 2, _MAX_SYMBOLS_BY_ZONES // symbol_count, 255)
    if zones <= 3 or longest > _LONG_READ:
        return 3, _MAX_ZONE_SHIFT
    return zones, ((longest - 1) // (zones - 2)).bit_length()


def encode(values: U8, lengths: I64, alphabet: Alphabet) -> bytes:
    """The model's parameters and the code."""
    zones, zone_shift = _choose_zones(lengths, len(alphabet))
    model = _new_model(alphabet, zones, zone_shift)
    words = np.empty(_STATE_WORDS + len(values), np.uint32)
    _find_slots(model, values, lengths, alphabet.symbols, words[_STATE_WORDS:])
    return bytes([zones, zone_shift]) + words[_code_slots(words) :].tobytes()


def decode(cursor: Cursor, lengths: I64, alphabet: Alphabet, values: U8) -> bool:
    """Fill `values` from the rest of the cursor, and say whether the code was sound."""
    zones, zone_shift = cursor.byte(), cursor.byte()
    if not 0 < zones * len(alphabet) <= _MAX_SYMBOLS_BY_ZONES or zone_shift > _MAX_ZONE_SHIFT:
        raise cursor.error("has impossible zones of positions")
    if cursor.remaining() % 4 or cursor.remaining() < 4 * _STATE_WORDS:
        return False
    words = np.frombuffer(b"".join((cursor.rest(), bytes(4))), np.uint32)
    return _decode(_new_model(alphabet, zones, zone_shift), words, lengths, alphabet.values, values)
