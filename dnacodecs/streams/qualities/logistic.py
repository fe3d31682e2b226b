"""The strong model of qualities: online logistic regression over ten contexts.

A symbol is a walk down a binary tree. At each fork every context has a weight, and their sum is
the log-odds of the upper branch. Qualities are mostly noise, in which many weak signs add up:
weights trained together find those without the dilution that one large context suffers.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, Struct, kernel, step
from dnacodecs.kernels.arithmetic import (
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    ran_dry,
    start_decoding,
)
from dnacodecs.kernels.primitives import divide, stack_buffer
from dnacodecs.kernels.varint import Cursor
from dnacodecs.streams.qualities.alphabet import Alphabet

_CONTEXTS = 10
_ROWS = 4096  # For each context.

# A cell is a weight, in units of 2**-18, above the number of times that it has been trained.
_AGE_BITS = 9
_MAX_AGE = (1 << _AGE_BITS) - 1
_RATES = (32 + 188_000 // (48 + np.arange(_MAX_AGE + 1))).astype(np.uint16)

_LOGIT_LIMIT = 768
_LOGIT_SHIFT = 12


def _logistic_curve() -> U16:
    """From integers alone, since `exp` may round differently from one machine to the next."""
    odds = [127 << 25]
    while len(odds) < _LOGIT_LIMIT:
        odds.append(odds[-1] * 63 // 64)
    upper = np.array([(1 << 48) // ((1 << 32) + against) for against in odds])
    return np.concatenate((65536 - upper[::-1], upper)).astype(np.uint16)


_PROBABILITIES = _logistic_curve()


class _Model(Struct):
    cells: I32
    # A fork is named by the lowest symbol of its upper branch. Its branches are at 2 * fork and
    # 2 * fork + 1: another fork, or minus a symbol. The root is at 0.
    branches: I64
    levels: U8
    symbol_bits: int


class _Read(Struct):
    length: int
    parity: int  # Interleaved mates differ.
    lowest: int
    highest: int = 0
    position: int = 0
    history: int = 0
    level_sum: int = 0
    fast_trend: int = 0x8000
    slow_trend: int = 0x8000


def _grow_tree(shares_below: list[int], branches: I64, low: int, high: int) -> int:
    """Halve the symbols from `low` up to `high` by share, so that common ones take few forks."""
    if high - low == 1:
        return -low
    ends = shares_below[low] + shares_below[high]
    fork = min(range(low + 1, high), key=lambda symbol: abs(2 * shares_below[symbol] - ends))
    branches[2 * fork] = _grow_tree(shares_below, branches, low, fork)
    branches[2 * fork + 1] = _grow_tree(shares_below, branches, fork, high)
    return fork


def _new_model(alphabet: Alphabet) -> _Model:
    size = len(alphabet)
    branches = np.zeros(2 * size, np.int64)
    branches[0] = _grow_tree(alphabet.shares_below.tolist(), branches, 0, size)
    cells = np.zeros(_CONTEXTS * _ROWS * size, np.int32)
    return _Model(cells, branches, alphabet.levels, (size - 1).bit_length())


@step
def _find_rows(model: _Model, read: _Read, rows: I64) -> None:
    bits, position = model.symbol_bits, read.position
    previous = read.history & ((1 << bits) - 1)
    second = read.history >> bits & ((1 << bits) - 1)
    third = read.history >> 2 * bits & ((1 << bits) - 1)
    level, cycle = model.levels[previous], min(position, 1023)
    mean = divide(read.level_sum, max(position, 1))
    rows[0] = read.history & (_ROWS - 1)
    rows[1] = previous * 16 + (read.fast_trend >> 12)
    rows[2] = second * 8 + (model.levels[third] >> 5)
    rows[3] = (read.slow_trend >> 12) * 16 + (read.fast_trend >> 12)
    rows[4] = (mean >> 3) * 16 + min(position >> 3, 15)
    rows[5] = read.highest * 8 + (level >> 5)
    rows[6] = read.lowest * 4 + (level >> 6)
    rows[7] = cycle * 2 + read.parity
    rows[8] = cycle * 4 + (level >> 6)
    rows[9] = min(read.length - position - 1, 15) * 16 + (level >> 4)
    for context in range(_CONTEXTS):
        rows[context] = (context * _ROWS + rows[context]) * len(model.levels)


@step
def _predict(model: _Model, rows: I64, fork: int) -> int:
    logit = 0
    for context in range(_CONTEXTS):
        logit += model.cells[rows[context] + fork] >> _AGE_BITS
    logit = min(max(logit >> _LOGIT_SHIFT, -_LOGIT_LIMIT), _LOGIT_LIMIT - 1)
    return _PROBABILITIES[logit + _LOGIT_LIMIT]


@step
def _train(model: _Model, rows: I64, fork: int, error: int) -> None:
    for context in range(_CONTEXTS):
        cell = model.cells[rows[context] + fork]
        age = cell & _MAX_AGE
        change = (error * _RATES[age] + 0x2000) >> 14
        model.cells[rows[context] + fork] = cell + (change << _AGE_BITS) + (age < _MAX_AGE)


@step
def _remember(model: _Model, read: _Read, symbol: int) -> None:
    level = model.levels[symbol]
    read.history = (read.history << model.symbol_bits | symbol) & 0xFF_FFFF
    read.lowest, read.highest = min(read.lowest, symbol), max(read.highest, symbol)
    read.level_sum += level
    read.fast_trend += ((level << 8) - read.fast_trend) >> 2
    read.slow_trend += ((level << 8) - read.slow_trend) >> 4
    read.position += 1


@kernel
def _encode(model: _Model, values: U8, lengths: I64, symbols: U8, code: U8) -> int:
    coder, rows = BitCoder(code), stack_buffer(np.int64, _CONTEXTS)
    start = 0
    for number in range(len(lengths)):
        read = _Read(lengths[number], number & 1, len(model.levels) - 1)
        for at in range(start, start + read.length):
            _find_rows(model, read, rows)
            symbol, fork = symbols[values[at]], model.branches[0]
            while fork > 0:
                bit, one = int(symbol >= fork), _predict(model, rows, fork)
                encode_bit(coder, bit, one)
                _train(model, rows, fork, (bit << 16) - one)
                fork = model.branches[2 * fork + bit]
            _remember(model, read, symbol)
        start += read.length
    return finish_encoding(coder)


@kernel
def _decode(model: _Model, code: U8, lengths: I64, alphabet: U8, values: U8) -> bool:
    coder, rows = BitCoder(code), stack_buffer(np.int64, _CONTEXTS)
    start_decoding(coder)
    start = 0
    for number in range(len(lengths)):
        read = _Read(lengths[number], number & 1, len(model.levels) - 1)
        for at in range(start, start + read.length):
            if ran_dry(coder):
                return False
            _find_rows(model, read, rows)
            fork = model.branches[0]
            while fork > 0:
                one = _predict(model, rows, fork)
                bit = decode_bit(coder, one)
                _train(model, rows, fork, (bit << 16) - one)
                fork = model.branches[2 * fork + bit]
            values[at] = alphabet[-fork]
            _remember(model, read, -fork)
        start += read.length
    return coder.position == len(code) + 3  # The decoder reads four bytes ahead of the last one.


def encode(values: U8, lengths: I64, alphabet: Alphabet) -> bytes:
    """The code, cut short if it outgrows the values, which are then better stored."""
    code = np.empty(len(values), np.uint8)
    size = _encode(_new_model(alphabet), values, lengths, alphabet.symbols, code)
    return code[:size].tobytes()


def decode(cursor: Cursor, lengths: I64, alphabet: Alphabet, values: U8) -> bool:
    """Fill `values` from the rest of the cursor, and say whether the code was sound."""
    code = np.frombuffer(cursor.rest(), np.uint8)
    return _decode(_new_model(alphabet), code, lengths, alphabet.values, values)
