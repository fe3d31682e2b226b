"""The quality values that a block uses, and roughly how common each is."""

from __future__ import annotations

import math

import numpy as np

from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.varint import Cursor

_TALLIES = 4


@kernel
def _tally(values: U8, tallies: I64) -> None:
    # With one tally, each value of a run would wait for the one before.
    for at in range(len(values)):
        tallies[(at & (_TALLIES - 1)) * 256 + values[at]] += 1


class Alphabet:
    """Models code symbols, which number the values in use from the lowest up."""

    def __init__(self, values: U8, weights: U8) -> None:
        self.values, self.weights = values, weights
        self.symbols = np.zeros(256, np.uint8)
        self.symbols[values] = np.arange(len(values))
        self.shares = weights.astype(np.int64) ** 2
        self.shares_below = np.concatenate(([0], np.cumsum(self.shares)))
        # A level is a symbol's quantile, out of 256, so one scale of contexts suits any instrument.
        middles = self.shares_below[:-1] + self.shares_below[1:]
        self.levels = (128 * middles // self.shares_below[-1]).astype(np.uint8)

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, values: U8) -> Alphabet:
        tallies = np.zeros((_TALLIES, 256), np.int64)
        _tally(values, tallies.ravel())
        counts = tallies.sum(axis=0)
        used = np.flatnonzero(counts)
        weights = [max(1, math.isqrt(share)) for share in counts[used] * 255**2 // counts.max()]
        return cls(used.astype(np.uint8), np.array(weights, np.uint8))

    @classmethod
    def read(cls, cursor: Cursor) -> Alphabet:
        size = cursor.byte() + 1
        values, weights = np.frombuffer(cursor.take(2 * size), np.uint8).reshape(2, size)
        if size < 2 or np.any(values[1:] <= values[:-1]) or not weights.all():
            raise cursor.error("has an impossible alphabet")
        return cls(values, weights)

    def pack(self) -> bytes:
        return bytes([len(self) - 1]) + self.values.tobytes() + self.weights.tobytes()


def _grow(shares_below: list[int], branches: I64, low: int, high: int) -> int:
    """Halve the symbols from `low` up to `high` by share, so that common ones take few forks."""
    if high - low == 1:
        return -low
    ends = shares_below[low] + shares_below[high]
    fork = min(range(low + 1, high), key=lambda symbol: abs(2 * shares_below[symbol] - ends))
    branches[2 * fork] = _grow(shares_below, branches, low, fork)
    branches[2 * fork + 1] = _grow(shares_below, branches, fork, high)
    return fork


def grow_tree(alphabet: Alphabet) -> I64:
    """A fork is named by the lowest symbol of its upper branch. Its branches are at 2 * fork and
    2 * fork + 1: another fork, or minus a symbol. The root is at 0."""
    branches = np.zeros(2 * len(alphabet), np.int64)
    branches[0] = _grow(alphabet.shares_below.tolist(), branches, 0, len(alphabet))
    return branches
