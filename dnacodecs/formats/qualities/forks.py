"""A symbol as a walk down a binary tree, which is how the strong models code it."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats.qualities.alphabet import Alphabet
from dnacodecs.kernels import I64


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
