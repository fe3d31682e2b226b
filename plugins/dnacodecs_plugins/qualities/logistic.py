"""Online logistic regression over ten contexts, which is still read but no longer written.

A symbol is a walk down a binary tree. At each fork every context has a weight, and their sum is
the log-odds of the upper branch.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.arithmetic import BitCoder, decode_bit, ran_dry, start_decoding
from dnacodecs.kernels.odds import probability
from dnacodecs.kernels.primitives import divide, stack_buffer
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.qualities.alphabet import Alphabet, grow_tree

_CONTEXTS = 10
_ROWS = 4096  # For each context.

# A cell is a weight, in units of 2**-18, above the number of times that it has been trained.
_AGE_BITS = 9
_MAX_AGE = (1 << _AGE_BITS) - 1
_RATES = (32 + 188_000 // (48 + np.arange(_MAX_AGE + 1))).astype(np.uint16)

_LOGIT_SHIFT = 12


class _Model(Struct):
    cells: I32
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


def _new_model(alphabet: Alphabet) -> _Model:
    size = len(alphabet)
    cells = np.zeros(_CONTEXTS * _ROWS * size, np.int32)
    return _Model(cells, grow_tree(alphabet), alphabet.levels, (size - 1).bit_length())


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
    return probability(logit >> _LOGIT_SHIFT)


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


def decode(cursor: Cursor, lengths: I64, alphabet: Alphabet, values: U8) -> bool:
    """Fill `values` from the rest of the cursor, and say whether the code was sound."""
    code = np.frombuffer(cursor.rest(), np.uint8)
    return _decode(_new_model(alphabet), code, lengths, alphabet.values, values)
